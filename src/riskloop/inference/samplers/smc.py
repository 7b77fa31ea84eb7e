"""Tempered sequential Monte Carlo to map the posterior, and independent chains to draw from it.

Tempering (Del Moral, Doucet and Jasra 2006) carries particles from the prior to the posterior, and keeps every
step of their moves, as in the waste-free form of Dau and Chopin (2022). It finds the broad peaks, but lags on the
way into narrow ones, which differential evolution finds instead. From the peaks, walkers explore outwards along
the ridges. All that serves only to fit a proposal, so its biases do not reach the draws.

A chain is a group of walkers that start from one particle, as the superchains of Margossian et al. (2024) do.
R-hat between chains is small only once the walkers have forgotten where they started. If the posterior goes
on beyond their `tails`, or has another peak, the walkers explore again from there.
"""

import math
from dataclasses import replace

import numpy as np
import scipy
from scipy.special import softmax

from riskloop.expressions.arrays import Array
from riskloop.inference.samplers.chains import AGREEMENT, Chains, Target, shortfall, typical_set_width
from riskloop.inference.samplers.evolution import evolve
from riskloop.inference.samplers.mixture import log_sum
from riskloop.inference.samplers.options import SamplerOptions
from riskloop.inference.samplers.proposal import Proposal
from riskloop.inference.samplers.tails import NEVER_REACHED, SELDOM_REACHED, missed, summits, unvisited
from riskloop.inference.samplers.walkers import Particles, Walkers, resample
from riskloop.simulation.study import Progress

_CHAINS, _WALKERS = 4, 128
_PRIOR_DRAWS = 512
_MOST_SEARCHES = 6
_MOST_STAGES = 100
# The share of the particles that stays effective from one power of the likelihood to the next.
_EFFECTIVE_SHARE = 0.35
_LEAST_ROUNDS, _MOST_ROUNDS = 15, 36
# A proposal with a smaller `thinness` even at the frontier has no ridge left to learn.
_EASY = 2.5
# Exploring goes on while more than this lies beyond an earlier estimate of a 5% or 95% quantile.
_MOST_SPREADING = 0.09
# Walkers with a larger `neglected` are not yet spread as the posterior is.
_MOST_NEGLECTED = 0.15
_WARM_UP, _KEPT = 12, 48
# What may lie beyond the draws, as `missed` measures it. Each return to the frontier would gain just enough to pass
# the first limit, so the stricter one holds while there are returns left.
_MOST_BEYOND, _MOST_BEYOND_AFTER_RETURN, _MOST_RETURNS = 0.015, 0.008, 3


def sample(
    target: Target, options: SamplerOptions, generator: np.random.Generator, progress: Progress | None = None
) -> Chains:
    if progress:
        progress(0, options.most_steps)
    tempered = _temper(target, generator)
    peaks, lone_among = _find_peaks(target, tempered, generator)
    seen = _explore(target, Particles.joined([peaks, tempered.some(len(peaks) // 2, generator)]), generator)
    return replace(_run_chains(target, seen, options, generator, progress), lone_among=lone_among)


def _from_prior(target: Target, generator: np.random.Generator, with_guess: bool = False) -> Particles:
    """Draws whose runs do not fail; never none, since the target refuses to go on if all have failed."""
    while True:
        points = target.draw_prior(_PRIOR_DRAWS, generator)
        if with_guess:
            points[0] = target.first_guess()
        particles = Particles(points, *target(points))
        if (possible := np.isfinite(particles.likelihood)).any():
            return particles[possible]


def _temper(target: Target, generator: np.random.Generator) -> Particles:
    particles, power = _from_prior(target, generator), 0.0
    for _ in range(_MOST_STAGES):
        rise = _next_rise(particles.likelihood, 1 - power)
        power, weights = power + rise, softmax(rise * particles.likelihood)
        start = particles[resample(weights, _WALKERS, generator)]
        walkers = Walkers(target, start, Proposal(particles.points, generator, weights), power, generator)
        visited = [walkers.step() for _ in range(3)]
        particles = Particles.joined([*visited, walkers.importance_sample(3 * _WALKERS)])
        if power > 1 - 1e-9:
            break
    return particles


def _next_rise(likelihood: Array, most: float) -> float:
    """By how much the power of the likelihood can rise while enough particles stay effective."""

    def surplus(log_rise: float) -> float:
        weights = softmax(math.exp(log_rise) * likelihood)
        return float(1 / (weights @ weights) / len(weights) - _EFFECTIVE_SHARE)

    if surplus(math.log(most)) >= 0:
        return most
    return math.exp(
        scipy.optimize.brentq(surplus, -math.log(np.ptp(likelihood)) - 2, math.log(most), xtol=0.01)
    )


def _find_peaks(target: Target, tempered: Particles, generator: np.random.Generator) -> tuple[Particles, int]:
    """Points near the peaks that searches reach; and the number of searches, if no two of them agree on the best."""
    trails = evolve(target, [tempered, _from_prior(target, generator, with_guess=True)], generator)
    while True:
        second, best = np.sort([trail.densities.max() for trail in trails])[-2:]
        if second > best - AGREEMENT or len(trails) >= _MOST_SEARCHES:
            break
        trails += evolve(target, [_from_prior(target, generator) for _ in range(2)], generator)
    peaks = Particles.joined(
        [trail[trail.densities > trail.densities.max() - target.size - 1] for trail in trails]
    )
    peaks = peaks[peaks.densities > best - typical_set_width(target.size)]
    return peaks, 0 if second > best - AGREEMENT else len(trails)


def _explore(target: Target, start: Particles, generator: np.random.Generator) -> Particles:
    """Points that reach further than the posterior's bulk in every direction.

    Walkers that a proposal was fitted to seldom leave the region that it knows. So each round starts them from the
    frontier, as in multilevel splitting, until importance sampling finds that the posterior has stopped growing.
    """
    rounds, estimates, easy = [start], [], 0
    for done in range(1, _MOST_ROUNDS + 1):
        proposal = Proposal(Particles.joined(rounds[done // 3 :]).points, generator)
        frontier = rounds[-1][resample(_frontier(rounds[-1], proposal), _WALKERS, generator)]
        walkers = Walkers(target, frontier, proposal, 1, generator)
        visited = [walkers.step() for _ in range(6)]
        estimates.append(walkers.importance_sample(6 * _WALKERS))
        rounds.append(Particles.joined([*visited, estimates[-1]]))
        easy = easy + 1 if walkers.thinness < _EASY else 0
        if easy == 3 or (done >= _LEAST_ROUNDS and _spreading(estimates) < _MOST_SPREADING):
            break
    return Particles.joined(rounds[len(rounds) // 3 :])


def _frontier(particles: Particles, proposal: Proposal) -> Array:
    """Weights that favour the particles at either end of a coordinate, and those where the proposal is too thin."""
    ranks = (particles.points.argsort(axis=0).argsort(axis=0) + 0.5) / len(particles)
    beyond = np.maximum(np.minimum(ranks, 1 - ranks).min(axis=1), 0.004)
    ratios = particles.densities - log_sum(proposal.by_component(particles.points))
    return softmax(0.5 * np.clip(ratios - np.median(ratios), -2, 4) - 1.5 * np.log(beyond))


def _spreading(estimates: list[Particles]) -> float:
    """The largest share of the last third of the estimates beyond a 5% or 95% quantile of the middle third."""
    third = len(estimates) // 3
    earlier, later = (Particles.joined(part).points for part in (estimates[third:-third], estimates[-third:]))
    lower, upper = np.quantile(earlier, [0.05, 0.95], axis=0)
    return float(np.mean([later < lower, later > upper], axis=1).max())


def _run_chains(
    target: Target,
    seen: Particles,
    options: SamplerOptions,
    generator: np.random.Generator,
    progress: Progress | None,
) -> Chains:
    """The proposal is refitted between rounds and fixed within one; only the last round is kept."""
    left = options.most_steps // 2  # a step of the walkers is two moves

    def advance(walkers: Walkers, count: int) -> list[Particles]:
        nonlocal left
        steps = []
        for _ in range(min(count, left)):
            steps.append(walkers.step())
            left -= 1
            if progress:
                progress(options.most_steps - 2 * left, options.most_steps)
        return steps

    bulk = seen[seen.densities > np.median(seen.densities) - typical_set_width(target.size)]
    now, length = bulk[np.repeat(generator.integers(len(bulk), size=_CHAINS), _WALKERS // _CHAINS)], _KEPT
    returns, apart = 0, None
    while True:
        walkers, beyond = Walkers(target, now, Proposal(seen.points, generator), 1, generator), []
        advance(walkers, _WARM_UP)
        steps = advance(walkers, length)
        while True:
            chains = _as_chains(steps)
            lacking, neglected = shortfall(target.reported(chains.points), options.rhat), walkers.neglected
            may_refit = left > 2 * length
            if may_refit and (lacking * len(steps) > 2.2 * length or neglected > _MOST_NEGLECTED):
                break
            if lacking <= 1:
                may_return = may_refit and returns < _MOST_RETURNS
                most = _MOST_BEYOND_AFTER_RETURN if returns and may_return else _MOST_BEYOND
                beyond = missed(target, Particles.joined(steps), walkers.log_evidence, most, generator)
                if apart is None:
                    apart = summits(target, Particles.joined(steps), walkers, generator.spawn(1)[0])
                beyond += unvisited(apart, walkers, SELDOM_REACHED if may_return else NEVER_REACHED)
                if beyond and may_return:
                    break
            if lacking <= 1 or not left:
                return replace(chains, lopsided=neglected > _MOST_NEGLECTED, cut_short=bool(beyond))
            steps += advance(walkers, math.ceil(len(steps) * np.clip(lacking - 0.9, 0.25, 1)))
        # Earlier rounds keep a say in the proposal, so that no tail is forgotten.
        latest = [Particles.joined(steps).some(8000, generator), walkers.importance_sample(2000)]
        seen = Particles.joined([seen.some(5000, generator), *latest])
        if beyond:
            further = _explore(target, Particles.joined([seen.some(1000, generator), *beyond]), generator)
            seen, returns = Particles.joined([seen.some(5000, generator), further]), returns + 1
        now, length = walkers.now, math.ceil(1.3 * length)


def _as_chains(steps: list[Particles]) -> Chains:
    """A chain holds the first half of each of its walkers' paths, one after another, and then the second halves.

    So autocorrelations are those of the walkers, and split R-hat compares early draws with late ones.
    """
    kept = Particles.joined([steps[place] for place in np.linspace(0, len(steps) - 1, _KEPT).astype(int)])
    rows = np.arange(len(kept)).reshape(2, _KEPT // 2, _CHAINS, -1).transpose(2, 0, 3, 1).reshape(_CHAINS, -1)
    return Chains(kept.points[rows], kept.densities[rows])
