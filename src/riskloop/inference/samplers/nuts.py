"""The No-U-Turn sampler with a dense mass matrix, for many unknowns.

The chains advance together, a leapfrog step of each in one batch of runs, which no library's sampler offers. They
pool what they learn in the warm-up, and are independent from then on. They start from all the `peaks` that have
weight, so that rival ones show in R-hat.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from riskloop.expressions.arrays import Array
from riskloop.inference.samplers import mass_matrix
from riskloop.inference.samplers.chains import Chains, SmoothTarget, shortfall
from riskloop.inference.samplers.lockstep import Task, in_lockstep
from riskloop.inference.samplers.options import SamplerOptions
from riskloop.inference.samplers.peaks import Peak, find_peaks, has_jumps
from riskloop.inference.samplers.trajectories import State, Trajectory
from riskloop.simulation.study import Progress

# As many as fill a vector of runs.
_CHAINS = 8
# The trajectories of each chain after which the mass matrix is fitted anew, and those that then tune the step.
_WINDOWS, _TUNING = (10, 20, 40), 15
_FIRST_DRAWS = 125
# The mean acceptance that the step is tuned to. After divergences the sampler starts over with the next.
_ACCEPTANCES = (0.87, 0.95, 0.99)
_TOLERATED_DIVERGENCES = 0.002
# No step is short enough to cross a jump, so there the logarithm of the step may fall by only so much.
_MOST_SHORTENING = 2


def sample(
    target: SmoothTarget,
    options: SamplerOptions,
    generator: np.random.Generator,
    progress: Progress | None = None,
) -> Chains:
    if progress:
        progress(0, options.most_steps)
    # Trajectories that diverge overflow on their way.
    with np.errstate(all="ignore"):
        peaks, lone_among = find_peaks(target, generator)
        jumps = has_jumps(target, peaks[0], generator)
        sampler = _Sampler(target, peaks, jumps, options.most_steps, generator, progress)
        for window in _WINDOWS:
            sampler.fit_mass_matrix(sampler.advance(window, _ACCEPTANCES[0]))
        chains = _run_chains(target, sampler, options.rhat)
    return replace(chains, lone_among=lone_among, jumps=jumps, peaks=len(peaks))


@dataclass(frozen=True)
class _Draws:
    """Over (chain, draw), in the sampler's basis."""

    points: Array
    densities: Array
    gradients: Array
    divergent: NDArray[np.bool_]

    def then(self, later: "_Draws") -> "_Draws":
        return _Draws(
            *(np.hstack(pair) for pair in zip(vars(self).values(), vars(later).values(), strict=True))
        )


class _Sampler:
    """The chains, in a basis in which the mass matrix is the unit one. `left` counts down each one's trajectories."""

    def __init__(
        self,
        target: SmoothTarget,
        peaks: list[Peak],
        jumps: bool,
        most_steps: int,
        generator: np.random.Generator,
        progress: Progress | None,
    ) -> None:
        self._target, self._generators, self._progress = target, generator.spawn(_CHAINS), progress
        self._most_steps = self.left = most_steps
        self._basis, starts = (
            peaks[0].basis,
            np.resize([peak.point for peak in peaks], (_CHAINS, target.size)),
        )
        self._now = np.linalg.solve(self._basis, starts.T).T
        self._log_step = -math.log(target.size) / 4 - 1
        self._least_log_step = self._log_step - _MOST_SHORTENING if jumps else -math.inf

    def _gradients(self, points: Array) -> tuple[Array, Array]:
        densities, gradients = self._target.gradients(points @ self._basis.T)
        return densities, gradients @ self._basis

    def advance(self, count: int, acceptance: float | None = None) -> _Draws:
        """So many trajectories of each chain. Given an acceptance, they tune the step to it (Robbins-Monro)."""
        count, log_steps = min(count, self.left), list[float]()

        def chain(
            point: Array, generator: np.random.Generator
        ) -> Task[list[tuple[Array, float, Array, bool]]]:
            state, draws = State(point, *(yield point)), []
            for _ in range(count):
                trajectory = Trajectory(math.exp(self._log_step), generator)
                state = yield from trajectory.run(state)
                draws.append((*state, trajectory.diverged))
                if acceptance:
                    gain = 0.1 / math.sqrt(1 - acceptance) / math.sqrt(1 + len(log_steps) / 50)
                    self._log_step += gain * (trajectory.acceptance - acceptance)
                    self._log_step = max(self._log_step, self._least_log_step)
                    log_steps.append(self._log_step)
            return draws

        chains = in_lockstep(list(map(chain, self._now, self._generators)), self._gradients)
        if log_steps:
            self._log_step = float(np.mean(log_steps[len(log_steps) // 2 :]))
        draws = _Draws(*(np.array([[draw[part] for draw in own] for own in chains]) for part in range(4)))
        self._now, self.left = draws.points[:, -1], self.left - count
        if self._progress:
            self._progress(self._most_steps - self.left, self._most_steps)
        return draws

    def fit_mass_matrix(self, draws: _Draws) -> None:
        """Around each chain's own mean, lest chains on separate peaks make it too wide for either."""
        points, gradients = (
            (part - part.mean(axis=1, keepdims=True)).reshape(-1, part.shape[2])
            for part in (draws.points, draws.gradients)
        )
        change = mass_matrix.from_draws(points, gradients)
        self._basis, self._now = self._basis @ change, np.linalg.solve(change, self._now.T).T

    def chains(self, draws: _Draws) -> Chains:
        return Chains(draws.points @ self._basis.T, draws.densities, draws.divergent)


def _run_chains(target: SmoothTarget, sampler: _Sampler, rhat: float) -> Chains:
    """Draws until the chains converge. Those that diverge or mix slowly become more warm-up."""
    acceptances, length, hopeless = list(_ACCEPTANCES), _FIRST_DRAWS, 0
    while True:
        sampler.advance(_TUNING, acceptances[0])
        draws = sampler.advance(length)
        while True:
            chains, done = sampler.chains(draws), draws.densities.shape[1]
            lacking, may_start_over = (
                shortfall(target.reported(chains.points), rhat),
                sampler.left > 3 * length,
            )
            diverges = draws.divergent.mean() > _TOLERATED_DIVERGENCES and len(acceptances) > 1
            if may_start_over and (diverges or lacking * done > 6 * length):
                break
            if lacking <= 1 or not sampler.left:
                return chains
            draws = draws.then(sampler.advance(math.ceil(done * np.clip(lacking - 0.9, 0.15, 0.4))))
        hopeless = hopeless + 1 if lacking * done > sampler.left else 0
        if hopeless == 3:
            return chains
        sampler.fit_mass_matrix(draws)
        acceptances, length = (acceptances[1:], length) if diverges else (acceptances, 2 * length)
