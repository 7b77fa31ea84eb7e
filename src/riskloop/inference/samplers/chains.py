"""What every sampler takes and gives, and when its chains have converged.

Convergence is judged by the rank-normalised split R-hat and the effective sample sizes of Vehtari et al. (2021).
"""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from riskloop.expressions.arrays import Array

LEAST_ESS = 400
# Searches whose best log densities are this close found equally good fits.
AGREEMENT = 2.0
# With a larger share of divergent trajectories, the chains have surely kept out of a part of the posterior.
MOST_DIVERGENT = 0.01


class Target(Protocol):
    """A posterior over coordinates without bounds, evaluated for a batch of points at a time."""

    @property
    def size(self) -> int: ...

    def draw_prior(self, count: int, generator: np.random.Generator) -> Array: ...

    def first_guess(self) -> Array: ...

    def reported(self, coordinates: Array) -> Array:
        """The values that a fit shows. It is their convergence that counts, and R-hat depends on the scale."""

    def __call__(self, coordinates: Array) -> tuple[Array, Array]:
        """The log prior density and the log-likelihood; both are minus infinity where a point is impossible."""


class SmoothTarget(Target, Protocol):
    def gradients(self, coordinates: Array) -> tuple[Array, Array]:
        """The log posterior density and its gradient; minus infinity and 0 where a point is impossible."""


@dataclass(frozen=True)
class Chains:
    """`points` run over (chain, draw, coordinate), and the others over (chain, draw).

    `lone_among` is the number of searches for the posterior's peak, if only one of them found it. `lopsided`
    says that the chains give too few draws to some part of the posterior, by a check other than R-hat.
    `cut_short` says that the posterior goes on beyond the ends of the draws, and `jumps` that NUTS found steps in
    its density. `peaks` is the number on which its chains started.
    """

    points: Array
    densities: Array
    divergent: NDArray[np.bool_] | None = None
    lone_among: int = 0
    lopsided: bool = False
    cut_short: bool = False
    jumps: bool = False
    peaks: int = 1

    def converged(self, target: Target, rhat: float) -> bool:
        diverged = self.divergent is not None and self.divergent.mean() > MOST_DIVERGENT
        return not (diverged or self.cut_short) and shortfall(target.reported(self.points), rhat) <= 1


def shortfall(draws: Array, rhat: float) -> float:
    """How many times as long chains must be to converge; at most 1 if they have."""
    # R-hat less 1 falls as one over the length of the chains.
    by_rhat = (r_hat(draws).max() - 1) / (rhat - 1)
    if by_rhat > 1:
        return float(by_rhat)
    return float(LEAST_ESS / max(effective_sample_size(draws).min(), 1))


def typical_set_width(dimensions: int) -> float:
    """How far below the typical log density a point can be and still belong to the posterior's bulk."""
    return 8 + 3 * math.sqrt(dimensions)


def arviz() -> Any:
    """Its statistics of arrays. It takes a second to load, which a filter has no need to spend."""
    from arviz_stats.base import array_stats

    return array_stats


def r_hat(points: Array) -> Array:
    """The rank-normalised split R-hat of each parameter."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(arviz().rhat(np.moveaxis(points, -1, 0)), nan=np.inf, posinf=np.inf)


def effective_sample_size(points: Array) -> Array:
    """The lesser of each parameter's effective sample sizes in the bulk and at the ends of its 95% interval."""
    by_parameter = np.moveaxis(points, -1, 0)
    with np.errstate(all="ignore"):
        tails = arviz().ess(by_parameter, method="tail", prob=(0.025, 0.975))
        return np.nan_to_num(np.minimum(arviz().ess(by_parameter, method="bulk"), tails))
