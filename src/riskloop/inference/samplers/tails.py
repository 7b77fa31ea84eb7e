"""Whether a posterior goes on beyond the ends of its draws, or has a peak apart from them.

Chains that all stop at the same bend of a thin ridge agree with one another, so R-hat cannot tell. Here the marginal
density just beyond each end of each coordinate is found without draws, by Laplace's method (Tierney and Kadane
1986): a search climbs to the crest of the ridge there, and the curvature says how wide that is.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from riskloop.expressions.arrays import Array
from riskloop.inference.samplers.ascent import ascend
from riskloop.inference.samplers.chains import Target, typical_set_width
from riskloop.inference.samplers.lockstep import Task, in_lockstep
from riskloop.inference.samplers.walkers import Particles, Walkers

_MOST_ENDS, _MOST_ITERATIONS, _PATIENCE = 16, 50, 8
# Differences for gradients and for curvatures, in standard deviations of the draws.
_SLOPE_STEP, _CURVATURE_STEP = 1e-6, 1e-3
# A crest counts as at most seven times as wide as all the draws.
_LEAST_CURVATURE = 0.02
_POINTS_AT_ONCE, _POINTS_PER_END = 1024, 128
_SEARCHES, _MOST_SUMMITS = 24, 6
# A peak with less of the posterior than this would move no interval much.
_LEAST_MASS = 0.01
# The thinness of a proposal at which walkers come too seldom to be spread in a round, and at which they never come.
SELDOM_REACHED, NEVER_REACHED = 4, 8


class _Slice(NamedTuple):
    """The points `start + basis @ x`, on which one coordinate is constant. A unit of x has the `log_volume`."""

    start: Array
    basis: Array
    log_volume: float


def missed(
    target: Target, draws: Particles, log_evidence: float, most: float, generator: np.random.Generator
) -> list[Particles]:
    """Some points beyond each end at which the draws stop too soon.

    `log_evidence` is the logarithm of the density's integral over the region that the draws cover. An end stops
    too soon if the marginal density beyond it, times the distance from the quartile to the 2.5% quantile, is above
    `most`. For a normal distribution that is 0.003, and 0.015 if the draws stop at its 0.6% quantile.
    """
    covariance = _covariance(draws)
    slices, found = _slices(draws, covariance), []
    gradients = partial(_gradients, target, np.asarray(np.linalg.cholesky(covariance), float))
    with np.errstate(all="ignore"):
        crests = in_lockstep(list(map(_climb, slices)), gradients)
        for (_, basis, log_volume), (crest, height) in zip(slices, crests, strict=True):
            if (hessian := _curvature(target, crest, height, basis)) is None:
                continue
            curvatures, directions = np.linalg.eigh(hessian)
            widths = np.maximum(np.abs(curvatures), _LEAST_CURVATURE) ** -0.5
            log_mass = height + np.log(math.sqrt(2 * math.pi) * widths).sum() + log_volume
            if log_mass - log_evidence > math.log(most):
                normal = generator.standard_normal((_POINTS_PER_END, len(widths)))
                points = np.vstack([crest, crest + (normal * widths) @ (basis @ directions).T])
                near = Particles(points, *target(points))
                found.append(near[near.densities > height - target.size - 1])
    return found


class Summit(NamedTuple):
    """An importance sample around the end of a search. The weights add up to the mass there."""

    near: Particles
    log_weights: Array


def summits(
    target: Target, draws: Particles, walkers: Walkers, generator: np.random.Generator
) -> list[Summit]:
    """Those that the walkers seldom reach, of the peaks that searches from the prior do.

    A population of searches settles on one peak, so here each climbs by itself.
    """
    basis = np.linalg.cholesky(_covariance(draws)).astype(float)
    typical, found = np.median(draws.densities), list[Summit]()
    lowest = typical - typical_set_width(target.size)

    def gradients(points: Array) -> tuple[Array, Array]:
        """A search that has come among the draws ends there."""
        densities, slopes = _gradients(target, basis, points)
        if len(high := np.flatnonzero(densities > typical - target.size / 2 - 2)):
            slopes[high[walkers.thinness_at(points[high], densities[high]) < SELDOM_REACHED / 2]] = 0
        return densities, slopes

    searches = [ascend(start, _MOST_ITERATIONS, _PATIENCE) for start in _starts(target, generator)]
    with np.errstate(all="ignore"):
        ends = sorted(in_lockstep(searches, gradients), key=lambda end: -end[1])
        shapes: list[tuple[Array, Array]] = []
        for top, height in ends:
            if not height > lowest or len(found) == _MOST_SUMMITS:
                break
            is_known = any(np.abs(np.linalg.solve(axes, top - other)).max() < 2 for other, axes in shapes)
            if is_known or walkers.thinness_at(top[None], np.array([height]))[0] < SELDOM_REACHED:
                continue
            if (hessian := _curvature(target, top, height, basis)) is None:
                continue
            curvatures, directions = np.linalg.eigh(hessian)
            shapes.append((top, axes := basis @ directions * np.maximum(abs(curvatures), 1e-6) ** -0.5))
            normal = generator.standard_normal((2 * _POINTS_PER_END, target.size))
            points = top + normal @ axes.T
            near = Particles(points, *target(points))
            log_proposal = -(normal**2 + math.log(math.tau)).sum(axis=1) / 2 - np.linalg.slogdet(axes)[1]
            found.append(Summit(near, near.densities - log_proposal - math.log(len(near))))
    return found


def unvisited(found: list[Summit], walkers: Walkers, thinness: float) -> list[Particles]:
    """Some points on each summit that has weight where the proposal is thinner than this."""
    missing = []
    for near, log_weights in found:
        masses = np.exp(np.minimum(log_weights - walkers.log_evidence, 0))
        if masses[walkers.thinness_at(near.points, near.densities) > thinness].sum() > _LEAST_MASS:
            missing.append(near[near.densities >= np.median(near.densities)])
    return missing


def _starts(target: Target, generator: np.random.Generator) -> Array:
    points = target.draw_prior(2 * _SEARCHES, generator)
    return points[np.isfinite(_densities(target, points))][:_SEARCHES]


def _covariance(draws: Particles) -> Array:
    covariance = np.array(np.cov(draws.points.T), float, ndmin=2)
    return covariance + np.diag(1e-12 * np.diag(covariance) + 1e-30)


def _slices(draws: Particles, covariance: Array) -> list[_Slice]:
    """Beyond the ends at which the density has fallen least, where the draws have least reason to stop."""
    ends = [
        (place, np.argsort(sign * column)) for place, column in enumerate(draws.points.T) for sign in (1, -1)
    ]
    ends.sort(key=lambda end: -draws.densities[end[1][: len(draws) // 100 + 1]].mean())
    slices = []
    for place, order in ends[:_MOST_ENDS]:
        edge, tail, quartile = draws.points[order[[len(draws) // part for part in (1000, 40, 4)]]]
        reach, slopes = tail[place] - quartile[place], covariance[place] / covariance[place, place]
        others = np.delete(np.arange(len(covariance)), place)
        factor = np.linalg.cholesky(
            (covariance - np.outer(slopes, covariance[place]))[np.ix_(others, others)]
        )
        log_volume = np.log(np.diag(factor)).sum() + math.log(abs(reach) + 1e-300)
        slices.append(_Slice(edge + 0.15 * reach * slopes, np.insert(factor, place, 0, axis=0), log_volume))
    return slices


def _climb(within: _Slice) -> Task[tuple[Array, float]]:
    start, basis, _ = within
    if not basis.size:
        return start, (yield start)[0]
    search = ascend(np.zeros(basis.shape[1]), _MOST_ITERATIONS, _PATIENCE)
    try:
        point = next(search)
        while True:
            density, gradient = yield start + basis @ point
            point = search.send((density, gradient @ basis))
    except StopIteration as end:
        return start + basis @ end.value[0], end.value[1]


def _densities(target: Target, points: Array) -> Array:
    parts = np.array_split(points, len(points) // _POINTS_AT_ONCE + 1)
    return np.concatenate([np.add(*target(part)) for part in parts])


def _gradients(target: Target, basis: Array, points: Array) -> tuple[Array, Array]:
    """By forward differences along the basis, since a kernel for exact gradients would take longer to compile."""
    stepped = points[:, None] + _SLOPE_STEP * np.vstack([np.zeros(target.size), basis.T])
    densities = _densities(target, stepped.reshape(-1, target.size)).reshape(len(points), -1)
    possible = np.isfinite(densities.sum(axis=1))
    slopes = np.where(possible[:, None], densities[:, 1:] - densities[:, :1], 0) / _SLOPE_STEP
    return np.where(possible, densities[:, 0], -np.inf), np.asarray(
        np.linalg.solve(basis.T, slopes.T).T, float
    )


def _curvature(target: Target, crest: Array, height: float, basis: Array) -> Array | None:
    """Minus the Hessian along the basis, by central differences; none if the crest is at the edge of the possible."""
    size = basis.shape[1]
    if not math.isfinite(height):
        return None
    if not size:
        return np.zeros((0, 0))
    one, other = np.triu_indices(size)
    steps = _CURVATURE_STEP * (basis.T[one] + basis.T[other])
    around = _densities(target, crest + np.vstack([steps, -steps])).reshape(2, -1)
    if not np.isfinite(around).all():
        return None
    # Along the sum of two directions, the curvature is the sum of theirs and twice the mixed one.
    bends = np.zeros((size, size))
    bends[one, other] = bends[other, one] = (2 * height - around.sum(axis=0)) / _CURVATURE_STEP**2
    own = np.diag(bends) / 4
    return (bends - own - own[:, None]) / 2
