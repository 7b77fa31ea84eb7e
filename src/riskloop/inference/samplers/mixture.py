"""A mixture of multivariate t distributions, fitted to draws from a posterior in order to propose further ones."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from riskloop.expressions.arrays import Array

# The components have these degrees of freedom, so that their tails cover the posterior's.
_DEGREES = 6
_MOST_COMPONENTS = 12
_DEFENSIVE_WEIGHT = 0.1
_ITERATIONS = 5
# Groups are separate if this share of a coordinate's variance lies between them. For a uniform one it is 0.75.
_SEPARATE, _MOST_SPLITS, _POINTS_FOR_SPLITS = 0.9, 2, 500


class StudentMixture:
    """Components placed by expectation-maximisation, plus a wide defensive one over all points."""

    def __init__(self, points: Array, weights: Array, generator: np.random.Generator) -> None:
        groups, weights = _separate_groups(points, np.arange(len(points)), _MOST_SPLITS), weights.copy()
        # A peak that has had few visits may yet have much of the weight.
        for rows in groups if groups[1:] else ():
            weights[rows] *= 0.5 + 0.5 / len(groups) / weights[rows].sum()
        size, effective = points.shape[1], np.exp(-weights @ np.log(weights))
        count = int(np.clip(effective / (0.6 * size * (size + 3) + 20), 1, _MOST_COMPONENTS))
        centre = weights @ points
        overall = ((points - centre).T * weights) @ (points - centre) + 1e-18 * np.eye(size)
        overall += 1e-9 * np.diag(np.diag(overall))
        # A few iterations would not draw a component that straddles two peaks onto one of them.
        seeds, spreads = [], []
        for rows in groups:
            share = weights[rows].sum()
            own, shares = max(round(count * share), 1), weights[rows] / share
            spread = (
                np.cov(points[rows].T, aweights=shares, ddof=0) + 1e-9 * overall if groups[1:] else overall
            )
            seeds += list(generator.choice(points[rows], own, replace=False, p=shares))
            spreads += [spread / 2] * own
        count = len(seeds)
        self._set(np.full(count, 1 / count), np.array(seeds), np.array(spreads))
        columns = np.ascontiguousarray(points.T)
        for _ in range(_ITERATIONS if count > 1 else 1):
            shares = (softmax(self._by_component(self._distances(points)), axis=0) + 1e-12) * weights
            masses = shares.sum(axis=1)
            means = shares @ points / masses[:, None]
            offsets = columns - means[..., None]
            scatter = (shares[:, None] * offsets) @ offsets.transpose(0, 2, 1)
            # Some of the components' mean spread keeps each from shrinking onto a few points.
            borrowed = (size + 2) / 2 / effective
            typical = scatter.sum(axis=0) + 1e-6 * overall
            covariances = (scatter + borrowed * typical) / (masses[:, None, None] + borrowed)
            self._set(masses / masses.sum(), means, covariances)
        self._set(
            np.append((1 - _DEFENSIVE_WEIGHT) * self.weights, _DEFENSIVE_WEIGHT),
            np.vstack([means, centre]),
            np.concatenate([covariances, [2 * overall]]),
        )

    def _set(self, weights: Array, means: Array, covariances: Array) -> None:
        self.weights, self._means, self._cholesky = weights, means, np.linalg.cholesky(covariances)
        self._whitening = np.linalg.inv(self._cholesky)
        self._whitened_means = (self._whitening @ means[..., None]).reshape(-1, 1)
        log_scales = np.log(np.diagonal(self._cholesky, axis1=1, axis2=2)).sum(axis=1)
        self._log_constants = np.log(weights) - log_scales

    def _distances(self, points: Array) -> Array:
        whitened = self._whitening.reshape(-1, points.shape[1]) @ points.T - self._whitened_means
        return np.square(whitened, out=whitened).reshape(len(self._means), -1, len(points)).sum(axis=1)

    def _by_component(self, distances: Array) -> Array:
        power = (_DEGREES + self._means.shape[1]) / 2
        return self._log_constants[:, None] - power * np.log1p(distances / _DEGREES)

    def by_component(self, points: Array) -> Array:
        """The logarithm of each component's weight times its density, up to a constant for the dimension."""
        return self._by_component(self._distances(points))

    def move(
        self, points: Array, components: NDArray[np.intp], strides: Array, generator: np.random.Generator
    ) -> Array:
        """A move from each point that is reversible with respect to a component, by a stride from 0 to 1.

        It draws the variance that gave rise to the point, and takes a preconditioned Crank-Nicolson step
        (Cotter et al. 2013) under that normal distribution.
        """
        offsets = points - self._means[components]
        distances = ((self._whitening[components] @ offsets[..., None]) ** 2).sum(axis=(1, 2))
        variances = (_DEGREES + distances) / generator.chisquare(_DEGREES + points.shape[1], len(points))
        kept = np.sqrt(1 - strides**2)[:, None] * offsets
        return kept + self._normal(components, variances * strides**2, generator)

    def draw(self, count: int, generator: np.random.Generator) -> Array:
        components = generator.choice(len(self.weights), count, p=self.weights)
        return self._normal(components, _DEGREES / generator.chisquare(_DEGREES, count), generator)

    def _normal(
        self, components: NDArray[np.intp], variances: Array, generator: np.random.Generator
    ) -> Array:
        normal = generator.standard_normal((len(components), self._means.shape[1], 1))
        return (
            self._means[components]
            + np.sqrt(variances)[:, None] * (self._cholesky[components] @ normal)[..., 0]
        )


def _separate_groups(points: Array, rows: NDArray[np.intp], splits: int) -> list[NDArray[np.intp]]:
    """The rows, cut wherever one coordinate falls into two groups that lie far apart (Otsu 1979)."""
    ordered = np.sort(points[rows[:_POINTS_FOR_SPLITS]], axis=0)
    count, size = ordered.shape
    if not splits or count < 4 * (size + 2):
        return [rows]
    offsets, below = ordered - ordered.mean(axis=0), np.arange(1, count)[:, None]
    between = offsets.cumsum(axis=0)[:-1] ** 2 / (below * (count - below)) / (offsets.var(axis=0) + 1e-300)
    cut, column = np.unravel_index(between.argmax(), between.shape)
    is_low = points[rows, column] < ordered[cut : cut + 2, column].mean()
    if between[cut, column] < _SEPARATE or min(is_low.sum(), (~is_low).sum()) < max(
        size + 2, _MOST_COMPONENTS
    ):
        return [rows]
    return [group for side in (is_low, ~is_low) for group in _separate_groups(points, rows[side], splits - 1)]


def log_constant(size: int) -> float:
    """What `by_component` leaves out of the log densities, in so many dimensions."""
    return (
        math.lgamma((_DEGREES + size) / 2)
        - math.lgamma(_DEGREES / 2)
        - size / 2 * math.log(_DEGREES * math.pi)
    )


def log_sum(logs: Array) -> Array:
    """The logarithm of the sum of the rows' exponentials."""
    highest = logs.max(axis=0)
    return highest + np.log(np.exp(logs - highest).sum(axis=0))
