"""Dense mass matrices, each as the basis in which the posterior is about a standard normal."""

import numpy as np

from riskloop.expressions.arrays import Array
from riskloop.inference.samplers.lockstep import Gradients

_DIFFERENCE = 1e-5
_POINTS_AT_ONCE = 64
# The coordinates' priors are about standard normals, so no direction is much flatter than that.
_LEAST_CURVATURE = 0.5
# In draws: the weight that the basis so far keeps.
_INERTIA = 3


def from_curvature(gradients: Gradients, peak: Array) -> Array:
    """The Laplace approximation, with the Hessian by differences of gradients.

    A peak often lies at a kink or a jump, so each difference is taken to the side on which the gradient changes less.
    """
    steps = _DIFFERENCE * np.eye(len(peak))
    points = np.vstack([peak, peak + steps, peak - steps])
    densities, slopes = map(
        np.concatenate,
        zip(*map(gradients, np.array_split(points, len(points) // _POINTS_AT_ONCE + 1)), strict=True),
    )
    changes = np.where(np.isfinite(densities[1:, None]), (slopes[0] - slopes[1:]) / _DIFFERENCE, np.inf)
    ahead, behind = np.split(changes, 2)
    hessian = np.where((np.abs(ahead).sum(axis=1) <= np.abs(behind).sum(axis=1))[:, None], ahead, -behind)
    hessian[~np.isfinite(hessian)] = 0
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    return directions / np.sqrt(np.maximum(np.abs(curvatures), _LEAST_CURVATURE))


def from_draws(points: Array, gradients: Array) -> Array:
    """The change of basis that minimises the Fisher divergence from a standard normal, as nutpie's does, given
    centred draws and their gradients in the basis so far.

    Its covariance is the geometric mean of that of the draws and the inverse of that of the gradients. This is exact
    for a normal posterior from a few more draws than dimensions, and leaves alone the directions that they miss.
    """
    spread, steepness = (part.T @ part + _INERTIA * np.eye(points.shape[1]) for part in (points, gradients))
    values, vectors = np.linalg.eigh(steepness)
    roots = np.sqrt(np.maximum(values, _INERTIA))
    inner, directions = np.linalg.eigh((vectors * roots).T @ spread @ (vectors * roots))
    return (vectors / roots) @ (directions * np.maximum(inner, _INERTIA**2) ** 0.25)
