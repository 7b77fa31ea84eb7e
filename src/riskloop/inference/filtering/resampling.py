"""Weighted samples: their effective size, resampling, and quantiles."""

import numpy as np
from numpy.typing import NDArray

from riskloop.expressions.arrays import Array

Indices = NDArray[np.intp]


def effective_size(weights: Array) -> float:
    """Kish's effective sample size, of weights that add up to 1."""
    return float(1 / np.square(weights).sum())


def systematic(weights: Array, count: int, generator: np.random.Generator) -> Indices:
    """Systematic resampling (Kitagawa 1996): the parent of each of `count` children, in order.

    Weights over (filters, particles) are resampled row by row, and the parents are numbered through the rows.
    """
    totals = weights.reshape(-1, weights.shape[-1]).cumsum(axis=1)
    # Dividing first makes the last edge exactly `count`, so rounding gives no child to a parent with no weight.
    edges = (totals / totals[:, -1:] * count + generator.random((len(totals), 1))).astype(np.intp)
    np.minimum(edges, count, out=edges)
    edges[1:] += count * np.arange(1, len(edges))[:, None]
    # A child's parent is the number of parents whose children all come before it.
    return np.bincount(edges.ravel())[:-1].cumsum()


def weighted_quantiles(values: Array, weights: Array, levels: Array) -> Array:
    """The smallest values up to which the weights reach these levels. Values that are NaN are left out."""
    known = (weights > 0) & ~np.isnan(values)
    if not known.any():
        return np.full(len(levels), np.nan)
    values, weights = values[known], weights[known]
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    return values[order[np.searchsorted(totals, levels * totals[-1]).clip(max=len(order) - 1)]]
