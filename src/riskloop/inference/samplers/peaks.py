"""Where the chains of NUTS start: the peaks that searches find, weighed by Laplace's method."""

from typing import NamedTuple

import numpy as np

from riskloop.expressions.arrays import Array
from riskloop.inference.samplers import mass_matrix
from riskloop.inference.samplers.ascent import ascend
from riskloop.inference.samplers.chains import AGREEMENT, SmoothTarget
from riskloop.inference.samplers.lockstep import in_lockstep

_PRIOR_DRAWS = 256
# Searches start from so many of the best draws, which may all lie by one peak, and from others at random.
_BEST, _AT_RANDOM, _FEWER_AT_RANDOM = 8, 24, 8
_FEW_UNKNOWNS = 30
_MOST_PEAKS = 8
# Searches ended on the same peak if they are within so many of its standard deviations, in every direction.
_SAME_PEAK = 2
# A peak with under a 400th of the best one's mass is left out.
_NEGLIGIBLE = 6
# A step in the log density that trajectories cannot cross at the usual acceptance.
_JUMP, _HALVINGS, _LINES = 0.5, 24, 8


class Peak(NamedTuple):
    """Around the `point`, the posterior is about a standard normal in the `basis`."""

    point: Array
    height: float
    basis: Array
    log_mass: float


def find_peaks(target: SmoothTarget, generator: np.random.Generator) -> tuple[list[Peak], int]:
    """Those that have weight, the heaviest first; and the number of searches, if only one of them found that."""
    while True:
        points = np.vstack([target.first_guess(), target.draw_prior(_PRIOR_DRAWS, generator)])
        densities = np.add(*target(points))
        if np.isfinite(densities).any():
            break
    if np.isfinite(densities[0]):
        densities[0] = np.inf  # the user's own values always get a search
    ranked = np.argsort(-densities, kind="stable")[: np.sum(densities > -np.inf)]
    others = np.sort(ranked[_BEST:])[: _AT_RANDOM if target.size <= _FEW_UNKNOWNS else _FEWER_AT_RANDOM]
    ends = in_lockstep(list(map(ascend, points[[*ranked[:_BEST], *others]])), target.gradients)
    ends.sort(key=lambda end: -end[1])
    peaks: list[Peak] = []
    for point, height in ends:
        # No peak is much wider than the prior, so its log mass is below its height plus the size.
        if len(peaks) == _MOST_PEAKS or (peaks and height < peaks[0].log_mass - _NEGLIGIBLE - target.size):
            break
        if not any(_is_on(peak, point) for peak in peaks):
            basis = mass_matrix.from_curvature(target.gradients, point)
            peaks.append(Peak(point, height, basis, height + np.log(np.linalg.norm(basis, axis=0)).sum()))
    peaks.sort(key=lambda peak: -peak.log_mass)
    is_lone = sum(abs(height - peaks[0].height) < AGREEMENT for _, height in ends) < 2
    return [peak for peak in peaks if peak.log_mass >= peaks[0].log_mass - _NEGLIGIBLE], len(ends) * is_lone


def _is_on(peak: Peak, point: Array) -> bool:
    # The columns of the basis are orthogonal.
    return bool(np.abs((point - peak.point) @ peak.basis / (peak.basis**2).sum(axis=0)).max() < _SAME_PEAK)


def has_jumps(target: SmoothTarget, peak: Peak, generator: np.random.Generator) -> bool:
    """Whether the density jumps on any of some lines out of the peak's centre.

    Each line is halved again and again, keeping the half whose rise the gradients explain worse. Only at a jump
    does that stay large.
    """

    def unexplained(one: tuple[Array, ...], other: tuple[Array, ...]) -> Array:
        rise = ((other[0] - one[0]) * (one[2] + other[2])).sum(axis=1) / 2
        return np.nan_to_num(np.abs(other[1] - one[1] - rise), nan=0, posinf=0)

    def at(points: Array) -> tuple[Array, ...]:
        return points, *target.gradients(points)

    def either(first: np.ndarray, one: tuple[Array, ...], other: tuple[Array, ...]) -> tuple[Array, ...]:
        return tuple(np.where(first, a.T, b.T).T for a, b in zip(one, other, strict=True))

    reach = generator.standard_normal((_LINES, target.size)) @ peak.basis.T
    near, far = at(np.tile(peak.point, (_LINES, 1))), at(peak.point + 2 * reach)
    for _ in range(_HALVINGS):
        middle = at((near[0] + far[0]) / 2)
        first = unexplained(near, middle) > unexplained(middle, far)
        near, far = either(first, near, middle), either(first, middle, far)
    return bool(unexplained(near, far).max() > _JUMP)
