"""The posterior of a stochastic model, by particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010).

A population is first led from the prior to the posterior by tempering the estimated likelihood (Duan and Fulop 2015).
That finds the posterior, the number of particles and a proposal, and is then thrown away: the chains that follow have
a fixed kernel, so they are exact for any number of particles.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy
from scipy.special import softmax

from riskloop.errors import RiskloopError, option
from riskloop.expressions.arrays import Array
from riskloop.inference.coordinates import Coordinates
from riskloop.inference.filtering.ensembles import log_likelihoods, stochastic_problem
from riskloop.inference.filtering.particles import Propagator
from riskloop.inference.filtering.resampling import effective_size, systematic
from riskloop.inference.problem import Problem
from riskloop.inference.samplers.chains import shortfall
from riskloop.inference.samplers.mixture import StudentMixture, log_sum
from riskloop.inference.samplers.options import LEAST_STEPS, SamplerOptions
from riskloop.inference.samplers.reparameterisation import Reparameterisation
from riskloop.inference.sampling import Sampling
from riskloop.simulation.rows import Progress

MOST_FREE = 20
_POPULATION, _CHAINS = 256, 8
_FEWEST_PARTICLES, _MOST_PARTICLES = 128, 8192
# Near the scatter of the log-likelihood that makes such chains most efficient (Doucet et al. 2015).
_WANTED_SCATTER = 1.1
_REPEATS, _TUNING_ROUNDS, _MOST_TEMPERATURES, _STARTS = 32, 2, 200, 8
# Independent proposals do not depend on where a chain is, so those of many steps are filtered at once.
_STEPS_AT_ONCE = 24
# Chains that have not converged after so many steps start again, better tuned, and get twice as long.
_FIRST_PATIENCE = 600
_WIDENING = 0.7


class _Target:
    """The estimated log-likelihood, over coordinates without bounds."""

    def __init__(self, problem: Problem, seed: int, threads: int | None) -> None:
        self.generator, self.free = np.random.default_rng(seed), problem.free_parameters
        self.coordinates = Coordinates(list(self.free.priors.values()))
        self._propagator = Propagator(stochastic_problem(problem, seed), threads)
        self.adapts = "particles" not in problem.solver
        self.particles: int = problem.solver.get("particles", _FEWEST_PARTICLES)
        self._propagator.room_for(self.particles)
        self.runs = 0

    def prior(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            values, _, log_jacobian, _ = self.coordinates.points(points)
            return np.nan_to_num(self.free.log_prior(values) + log_jacobian, nan=-np.inf, neginf=-np.inf)

    def reported(self, points: Array) -> Array:
        return np.stack(list(self.free.reported(self.coordinates.points(points)[0]).values()), axis=-1)

    def __call__(self, points: Array) -> Array:
        possible, density = np.isfinite(self.prior(points)), np.zeros(len(points))
        with np.errstate(all="ignore"):
            points = self.coordinates.points(points)[0]
        if not self._are_allowed(points[possible]):
            possible[possible] = [self._are_allowed(point[None]) for point in points[possible]]
        if possible.any():
            values = self.free.values(points[possible])
            density[possible] = log_likelihoods(self._propagator, values, self.particles, self.generator)
            self.runs += int(possible.sum()) * self.particles
        return np.where(possible, density, -np.inf)

    def _are_allowed(self, points: Array) -> bool:
        try:
            self._propagator.runner.settings.at(self._propagator.columns(self.free.values(points)))
        except RiskloopError:  # such as a schedule with its points out of order
            return False
        return True

    def scatter(self, points: Array) -> float:
        """The standard deviation of the estimate at some of these points, by the median over them."""
        chosen = points[self.generator.integers(len(points), size=4)]
        repeats = self(np.repeat(chosen, _REPEATS // 4, axis=0)).reshape(4, -1)
        return float(np.median(np.maximum(repeats, -1e6).std(axis=1, ddof=1)))


class _Proposal:
    """A mixture fitted to weighted points, in coordinates in which their ridges are straight.

    So few points leave holes in it, in which a chain would stick. Half of the draws are therefore spread wider.
    """

    def __init__(self, points: Array, weights: Array, generator: np.random.Generator) -> None:
        points, copies = np.unique(points[weights > 0], axis=0, return_inverse=True)
        weights = np.bincount(copies.ravel(), weights[weights > 0]) / weights.sum()
        self.transform = Reparameterisation(points, weights)
        transformed = self.transform.forward(points)[0]
        self.archive = transformed[systematic(weights, len(points), generator)]
        self._mixture = StudentMixture(transformed, weights, generator)
        self._widening = 1 + _WIDENING / np.sqrt(points.shape[1])

    def draw(self, count: int, generator: np.random.Generator) -> Array:
        scales = generator.choice([1, self._widening], (count, 1))
        return self.transform.inverse(scales * self._mixture.draw(count, generator))

    def log_density(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            transformed, log_jacobian = self.transform.forward(points)
            narrow, wide = (log_sum(self._mixture.by_component(transformed / s)) for s in (1, self._widening))
            return np.logaddexp(narrow, wide - points.shape[1] * np.log(self._widening)) + log_jacobian


class _Walkers:
    """Points, each with the estimate that it was accepted with."""

    def __init__(self, target: _Target, points: Array, estimates: Array) -> None:
        self.target, self.points, self.estimates = target, points, estimates
        self._tried: list[tuple[Array, Array]] = []

    def proposal(self) -> _Proposal:
        """Fitted to the walkers."""
        return _Proposal(self.points, np.ones(len(self.points)), self.target.generator)

    def tuned_proposal(self) -> _Proposal:
        """Fitted to all that was proposed at the full temperature, by truncated importance weights (Ionides 2008)."""
        points = np.vstack([part for part, _ in self._tried])
        weights = np.concatenate([softmax(logs) * len(logs) for _, logs in self._tried])
        return _Proposal(points, np.minimum(weights, len(weights) ** 0.5 / 2), self.target.generator)

    def offer(self, points: Array, estimates: Array, correction: Array | float, temperature: float) -> None:
        with np.errstate(invalid="ignore"):
            gain = temperature * (estimates - self.estimates) + correction
            gain += self.target.prior(points) - self.target.prior(self.points)
        taken = -self.target.generator.standard_exponential(len(gain)) < gain
        self.points = np.where(taken[:, None], points, self.points)
        self.estimates = np.where(taken, estimates, self.estimates)

    def jump(self, proposal: _Proposal, steps: int, temperature: float = 1) -> list[tuple[Array, Array]]:
        """Independence moves. Returns the points and estimates after each."""
        points = proposal.draw(steps * len(self.points), self.target.generator)
        visited, found = [], self.target(points)
        if temperature == 1 and (possible := found > -np.inf).any():
            tried = points[possible]
            self._tried.append(
                (tried, found[possible] + self.target.prior(tried) - proposal.log_density(tried))
            )
        for new, estimates in zip(np.split(points, steps), np.split(found, steps), strict=True):
            self.offer(
                new, estimates, proposal.log_density(self.points) - proposal.log_density(new), temperature
            )
            visited.append((self.points, self.estimates))
        return visited

    def walk(self, proposal: _Proposal, temperature: float = 1) -> None:
        """A random-walk move along the difference of two earlier points (ter Braak and Vrugt 2008)."""
        generator, (count, size), transform = self.target.generator, self.points.shape, proposal.transform
        one, other = proposal.archive[generator.integers(len(proposal.archive), size=(2, count))]
        length = 1.7 / np.sqrt(size) * np.exp(generator.uniform(-1.5, 0, (count, 1)))
        transformed, log_jacobian = transform.forward(self.points)
        points = transform.inverse(transformed + length * (one - other))
        stretch = log_jacobian - transform.forward(points)[1]
        self.offer(points, self.target(points), stretch, temperature)

    def refresh(self) -> None:
        """New estimates, once the number of particles has changed."""
        estimates = self.target(self.points)
        self.estimates = np.where(estimates > -np.inf, estimates, self.estimates)

    def keep(self, chosen: np.ndarray) -> None:
        self.points, self.estimates = self.points[chosen], self.estimates[chosen]


def sample(
    problem: Problem, options: SamplerOptions, threads: int | None, progress: Progress | None
) -> tuple[Problem, dict[str, Array], Array, Sampling]:
    """Run chains until their R-hat and effective sample size will do, or `most_steps` are taken.

    The problem comes back with the number of particles that was used, before what `sampling.draw` returns.
    """
    if options.method != "auto":
        raise RiskloopError(
            f"A stochastic fit is always by particle MCMC, so it takes no {option('method')}."
        )
    if (size := len(problem.free_parameters.names)) > MOST_FREE:
        raise RiskloopError(
            f"A stochastic fit takes at most {MOST_FREE} free parameters, not {size}. For a parameter that keeps "
            "changing, track the model and let it drift."
        )
    target = _Target(problem, options.seed, threads)
    walkers = _tempered(target)
    walkers.jump(walkers.proposal(), 1)
    for _ in range(_TUNING_ROUNDS):
        walkers.jump(walkers.tuned_proposal(), 1)
    archive, done, patience = walkers.points, 0, _FIRST_PATIENCE
    walkers.keep(target.generator.choice(len(walkers.points), _CHAINS, replace=False))
    while True:
        # The last attempt has all the steps that are left.
        left = options.most_steps - done
        for so_far in _chains(walkers, patience if left >= 3 * patience else left):
            points, estimates = so_far
            if progress:
                progress(done + points.shape[1], options.most_steps)
            is_long_enough = points.shape[1] >= LEAST_STEPS
            if converged := is_long_enough and shortfall(target.reported(points), options.rhat) <= 1:
                break
        done, patience = done + points.shape[1], 2 * patience
        if converged or done >= options.most_steps:
            break
        if target.adapts and target.particles < _MOST_PARTICLES:
            target.particles *= 2
            walkers.refresh()
    notes = []
    if (scatter := target.scatter(archive)) > 2.5 * _WANTED_SCATTER:
        notes.append(
            f"With {target.particles:,} particles the log-likelihood scatters by {scatter:.1f}, which makes the "
            f"chains stick. Use more {option('particles', ...)}, or allow more noise."
        )
    values = target.coordinates.points(points)[0]
    return (
        replace(problem, solver={**problem.solver, "particles": target.particles}),
        target.free.reported(values),
        estimates + target.free.log_prior(values.reshape(-1, size)).reshape(estimates.shape),
        Sampling(options, "particle-mcmc", target.runs, notes),
    )


def _chains(walkers: _Walkers, steps: int) -> Iterator[tuple[Array, Array]]:
    """Now and then, the points and estimates so far, over (chain, draw)."""
    proposal, draws = walkers.tuned_proposal(), list[tuple[Array, Array]]()
    while len(draws) < steps:
        draws += walkers.jump(proposal, _STEPS_AT_ONCE)
        walkers.walk(proposal)
        draws = [*draws, (walkers.points, walkers.estimates)][:steps]
        points, estimates = (np.stack(part, axis=1) for part in zip(*draws, strict=True))
        yield points, estimates


def _tempered(target: _Target) -> _Walkers:
    """A population that is close to the posterior."""
    generator, size = target.generator, len(target.free.names)
    count = max(_POPULATION, 30 * size)
    walkers = _Walkers(target, np.empty((0, size)), np.empty(0))
    for _ in range(_STARTS):
        estimates = target(points := target.coordinates.of(target.free.draw(count, generator)))
        walkers = _Walkers(
            target, np.vstack([walkers.points, points]), np.append(walkers.estimates, estimates)
        )
        walkers.keep(walkers.estimates > -np.inf)
        if len(walkers.points) >= count / 4:
            break
    if len(walkers.points) <= size + 1:
        raise RiskloopError(
            f"Of {_STARTS * count:,} draws from the priors, only {len(walkers.points)} could give the data at all: "
            "in the others the outbreak died out or began too late, or the run failed. Narrow the priors, give the "
            f"model imports, or use more {option('particles', ...)}."
        )
    temperature = 0.0
    for _ in range(_MOST_TEMPERATURES):
        rise = _rise(walkers.estimates, 1 - temperature)
        temperature += rise
        walkers.keep(systematic(softmax(rise * walkers.estimates), count, generator))
        _add_particles(walkers, temperature)
        proposal = walkers.proposal()
        walkers.walk(proposal, temperature)
        walkers.jump(proposal, 1, temperature)
        if temperature > 1 - 1e-9:
            return walkers
    raise RiskloopError(
        "The fit cannot find the posterior, as the model lies too far from the data. Check the settings, and "
        "start from a fit of the deterministic model."
    )


def _rise(estimates: Array, most: float) -> float:
    """How much the temperature can rise before half of the population's worth is lost."""

    def spare(rise: float) -> float:
        return effective_size(softmax(rise * estimates)) - len(estimates) / 2

    return (
        most
        if spare(most) >= 0
        else float(scipy.optimize.brentq(spare, 0, most, xtol=1e-300, rtol=1e-3, maxiter=2000))
    )


def _add_particles(walkers: _Walkers, temperature: float) -> None:
    """Doubles them while the tempered estimate scatters too much."""
    target, before = walkers.target, walkers.target.particles
    # While the population is far from the data, the scatter there says nothing of that at the posterior.
    while target.adapts and temperature > 0.1 and target.particles < min(_MOST_PARTICLES, 4 * before):
        best = walkers.points[walkers.estimates >= np.median(walkers.estimates)]
        if temperature * target.scatter(best) <= _WANTED_SCATTER:
            break
        target.particles *= 2
    if target.particles > before:
        walkers.refresh()
