"""Many Markov chains that step side by side, so that each step is one large batch of runs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax

from riskloop.expressions.arrays import Array
from riskloop.inference.samplers.chains import Target
from riskloop.inference.samplers.mixture import log_constant, log_sum
from riskloop.inference.samplers.proposal import Proposal

_TRUNCATED = 6
# Strides range from this to 1, since a walker where the mixture fits badly gets on by short ones alone.
_SHORTEST_STRIDE = 0.08


@dataclass(frozen=True)
class Particles:
    """Points with their log prior densities and log-likelihoods."""

    points: Array
    prior: Array
    likelihood: Array

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: slice | np.ndarray) -> "Particles":
        return Particles(self.points[rows], self.prior[rows], self.likelihood[rows])

    def some(self, most: int, generator: np.random.Generator) -> "Particles":
        return self[generator.permutation(len(self))[:most]]

    @property
    def densities(self) -> Array:
        return self.prior + self.likelihood

    @staticmethod
    def joined(parts: Sequence["Particles"]) -> "Particles":
        return Particles(
            *map(np.concatenate, zip(*((p.points, p.prior, p.likelihood) for p in parts), strict=True))
        )


class Walkers:
    """Each step is two Metropolis-Hastings moves of every walker, under the prior times the likelihood to a power.

    The first proposes a point nearby. The second is an independence move (Tierney 1994), which proposes a fresh
    draw from the mixture, and so carries walkers along ridges and between peaks. No walker sees another.
    """

    def __init__(
        self,
        target: Target,
        start: Particles,
        proposal: Proposal,
        power: float,
        generator: np.random.Generator,
    ) -> None:
        self._target, self._proposal, self._power, self._generator = target, proposal, power, generator
        self.now, self._placing = start, proposal.by_component(start.points)
        self._fresh: list[Particles] = []
        self._fresh_ratios: list[Array] = []
        self._own_ratios: list[Array] = []

    def step(self) -> Particles:
        generator, count = self._generator, len(self.now)
        strides = _SHORTEST_STRIDE ** generator.uniform(size=count)
        points = self._proposal.draw(self.now.points, self._placing, strides, generator)
        known = Particles.joined([self.now, Particles(points, *self._target(points))])
        placing = np.hstack([self._placing, self._proposal.by_component(points)])
        # Both proposals are reversible with respect to the mixture, so the same ratio decides both.
        ratios = known.prior + self._power * known.likelihood - log_sum(placing)
        chosen = np.arange(count)
        for offered in (chosen + count, chosen + 2 * count):
            accepted = ratios[offered] - ratios[chosen] > -generator.exponential(size=count)
            chosen = np.where(accepted, offered, chosen)
        self.now, self._placing = known[chosen], placing[:, chosen]
        self._fresh.append(known[2 * count :])
        self._fresh_ratios.append(ratios[2 * count :])
        self._own_ratios.append(ratios[chosen])
        return self.now

    def _importance_weights(self) -> Array:
        """Of the fresh draws, truncated (Ionides 2008) so that no few of them take all the weight."""
        ratios = np.concatenate(self._fresh_ratios)
        possible = np.sort(ratios[np.isfinite(ratios)])
        if not len(possible):
            return np.zeros(len(ratios))
        return softmax(np.minimum(ratios, possible[-min(_TRUNCATED, len(possible))]))

    def importance_sample(self, count: int) -> Particles:
        """The fresh draws, resampled by their weights.

        Where the mixture is too thin, walkers take many steps to gather in due number, and weights take none.
        """
        weights = self._importance_weights()
        if not weights.any():
            return self.now
        return Particles.joined(self._fresh)[resample(weights, count, self._generator)]

    @property
    def _log_mean_ratio(self) -> float:
        """Of the posterior to the proposal, over the fresh draws."""
        fresh = np.concatenate(self._fresh_ratios)
        return float(logsumexp(fresh) - np.log(len(fresh)))

    @property
    def thinness(self) -> float:
        """The log of how many times denser the posterior is than the proposal, where the walkers are worst off."""
        return float(np.quantile(self._own_ratios, 0.98) - self._log_mean_ratio)

    def thinness_at(self, points: Array, densities: Array) -> Array:
        """The same at these points."""
        return densities - log_sum(self._proposal.by_component(points)) - self._log_mean_ratio

    @property
    def log_evidence(self) -> float:
        """By importance sampling, the logarithm of the density's integral over what the proposal reaches."""
        # The proposal's two mixtures add up to twice its density.
        return float(self._log_mean_ratio + np.log(2) - log_constant(self._target.size))

    @property
    def neglected(self) -> float:
        """By importance sampling, the posterior's mass where the mixture is thinner than at 95% of the walkers.

        It is about 0.05 once the walkers are spread as the posterior is.
        """
        edge = np.quantile(self._own_ratios[len(self._own_ratios) // 4 :], 0.95)
        return float(self._importance_weights()[np.concatenate(self._fresh_ratios) > edge].sum())


def resample(weights: Array, count: int, generator: np.random.Generator) -> NDArray[np.intp]:
    """Systematic resampling, by weights that add up to 1."""
    possible = np.flatnonzero(weights)
    marks = (np.arange(count) + generator.uniform()) / count
    return possible[np.searchsorted(np.cumsum(weights[possible])[:-1], marks)]
