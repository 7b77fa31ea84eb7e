"""A reparameterisation that straightens the curved ridges of epidemic posteriors, and evens out their funnels.

It is a triangular transport map fitted to earlier draws, in the manner of Parno and Marzouk (2018).
"""

import numpy as np
from numpy.typing import NDArray

from riskloop.expressions.arrays import Array

_POINTS_PER_TERM = 10
_POINTS_FOR_ORDER = 1000
# Without it, terms that nearly cancel among the points seen run wild beyond them.
_RIDGE = 1e-5


class Reparameterisation:
    """Standardises each coordinate by a mean and a log scale that are regressions on the earlier ones.

    That is easily inverted. How well it fits affects only how fast the chains mix.
    """

    def __init__(self, points: Array, weights: Array) -> None:
        size, self._effective = points.shape[1], float(1 / (weights @ weights))
        self._terms = _Terms(size, self._effective / _POINTS_PER_TERM)
        self._centre = weights @ points
        self._scale = np.sqrt(weights @ (points - self._centre) ** 2) + 1e-12
        self._order = np.arange(size)
        some = slice(_POINTS_FOR_ORDER)
        self._order = self._best_order(self._standard(points[some]), weights[some] / weights[some].sum())
        standard = self._standard(points)
        terms, bounded = self._terms.of(standard), _bounded(standard)
        self._slopes, self._scale_slopes = np.zeros((size, len(terms))), np.zeros((size, size))
        self._log_scales = np.zeros(size)
        for place, end in enumerate(self._terms.ends[:-1]):
            precisions = weights
            for _ in range(2):
                weighted = terms[:end] * precisions
                slopes = _solve(weighted @ terms[:end].T, weighted @ standard[place])
                squares = (standard[place] - slopes @ terms[:end]) ** 2 + 1e-24
                scale_slopes = self._fit_scale(bounded[:place], squares, weights)
                precisions = weights * np.exp(-2 * scale_slopes @ bounded[:place])
            self._slopes[place, :end], self._scale_slopes[place, :place] = slopes, scale_slopes
            self._log_scales[place] = np.log(precisions @ squares) / 2

    def _standard(self, points: Array) -> Array:
        """With a row per coordinate."""
        return ((points - self._centre) / self._scale).T[self._order]

    def _fit_scale(self, regressors: Array, squares: Array, weights: Array) -> Array:
        """The slopes of the residuals' log scale, shrunk to 0 where they may be chance."""
        centred = regressors - (regressors @ weights)[:, None]
        logs = np.log(squares + 0.003 * (weights @ squares)) / 2
        products = (centred * weights) @ centred.T
        slopes = _solve(products, (centred * weights) @ logs)
        explained = float(self._effective * slopes @ products @ slopes)
        return slopes * max(1 - 2 * len(slopes) / (explained + 1e-12), 0)

    def _best_order(self, standard: Array, weights: Array) -> NDArray[np.intp]:
        """From the end: the next is the coordinate that gains most over a linear regression on those that are left."""
        terms, bounded = self._terms.of(standard), _bounded(standard)
        products, targets = (terms * weights) @ terms.T, (terms * weights) @ standard.T
        covariance = np.atleast_2d(np.cov(standard, aweights=weights, bias=True))
        left, order = list(range(len(standard))), list[int]()

        def gain(place: int) -> float:
            used = np.flatnonzero(~self._terms.needs[:, [place, *order]].any(axis=1))
            slopes = np.zeros(len(terms))
            slopes[used] = _solve(products[np.ix_(used, used)], targets[used, place])
            squares, others = (
                (standard[place] - slopes @ terms) ** 2 + 1e-24,
                bounded[[o for o in left if o != place]],
            )
            log_variances = 2 * self._fit_scale(others, squares, weights) @ others
            return float(-np.log(weights @ (squares * np.exp(-log_variances))) - weights @ log_variances)

        while len(left) > 1 and self._terms.crossed:
            precisions = np.diag(_solve(covariance[np.ix_(left, left)], np.eye(len(left))))
            order.append(left.pop(int(np.argmax([gain(place) for place in left] - np.log(precisions)))))
        # Else the loosest coordinates come first, as they tell best where on a ridge a point lies.
        return np.array([*sorted(left, key=lambda place: -self._scale[place]), *order[::-1]])

    def forward(self, points: Array) -> tuple[Array, Array]:
        """The transformed points, and the log Jacobian determinant."""
        standard = self._standard(points)
        log_scales = self._log_scales[:, None] + self._scale_slopes @ _bounded(standard)
        transformed = (standard - self._slopes @ self._terms.of(standard)) * np.exp(-log_scales)
        return transformed.T, -log_scales.sum(axis=0) - np.log(self._scale).sum()

    def inverse(self, transformed: Array) -> Array:
        (count, size), ends = transformed.shape, self._terms.ends
        factors, terms = np.ones((1 + 3 * size, count)), np.ones((ends[-1], count))
        standard, bounded, squared = factors[1:].reshape(3, size, count)
        for place in range(size):
            log_scale = self._log_scales[place] + self._scale_slopes[place, :place] @ bounded[:place]
            mean = self._slopes[place, : ends[place]] @ terms[: ends[place]]
            standard[place] = mean + np.exp(log_scale) * transformed[:, place]
            bounded[place] = _bounded(standard[place])
            squared[place] = bounded[place] ** 2
            one, other = self._terms.pairs[ends[place] : ends[place + 1]].T
            terms[ends[place] : ends[place + 1]] = factors[one] * factors[other]
        return standard[np.argsort(self._order)].T * self._scale + self._centre


class _Terms:
    """As rich a set of regressors as there is room for. The first `ends[k]` need only the coordinates before k.

    Each is the product of a pair of factors, which are 1, the coordinates, their bounded values and those squared.
    """

    def __init__(self, size: int, room: float) -> None:
        self.crossed = room > size * (size + 5) / 2
        powers = 4 if room > size * (size + 9) / 2 else 2 if room > 3 * size else 0
        pairs, self.ends = [(0, 0)], [1]
        for place in range(size):
            plain, bounded, squared = range(1 + place, 1 + 3 * size, size)
            pairs += [(0, plain), (0, bounded), (0, squared), (bounded, squared), (squared, squared)][
                : 1 + powers
            ]
            pairs += [(earlier, bounded) for earlier in range(1 + size, bounded) if self.crossed]
            self.ends.append(len(pairs))
        self.pairs = np.array(pairs)
        self.needs = np.vstack([np.zeros(size), *[np.eye(size)] * 3])[self.pairs].any(axis=1)

    def of(self, standard: Array) -> Array:
        bounded = _bounded(standard)
        factors = np.vstack([np.ones(standard.shape[1]), standard, bounded, bounded**2])
        return factors[self.pairs[:, 0]] * factors[self.pairs[:, 1]]


def _bounded(standard: Array) -> Array:
    """Powers of a bounded value cannot run wild beyond the points that were seen. A tighter bound would bend the
    map away from a curved ridge just where those points end.
    """
    return np.tanh(standard / 6)


def _solve(products: Array, targets: Array) -> Array:
    damped = products + np.diag(_RIDGE * np.diag(products) + 1e-15)
    return np.asarray(np.linalg.solve(damped, targets), float)
