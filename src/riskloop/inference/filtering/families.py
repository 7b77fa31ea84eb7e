"""Noticing a collapse that takes several dates, and that no one date's weights show.

What is drawn on day 0 is renewed only slowly, so the particles can come to descend from a few of them, and to share
their errors. The variance of a mean is then that between these families (Chan and Lai 2013, Ann. Statist. 41: 2877).
Few families do no harm once they have grown alike, and the count then begins again from the particles of that day.
"""

from typing import NamedTuple

import numpy as np

from riskloop.expressions.arrays import Array
from riskloop.inference.filtering.particles import Cloud
from riskloop.inference.filtering.problem import FilterProblem
from riskloop.inference.filtering.resampling import Indices, effective_size


class Families(NamedTuple):
    """Each particle's ancestor on the day `since`."""

    since: int
    ancestors: Indices

    @staticmethod
    def founded(problem: FilterProblem, cloud: Cloud) -> "Families | None":
        """None if nothing is drawn that could be inherited for long."""
        return Families(cloud.day, np.arange(cloud.size)) if _inherited(problem) else None

    def take(self, parents: Indices) -> "Families":
        return Families(self.since, self.ancestors[parents])

    def number(self, weights: Array) -> float:
        """Their effective number."""
        return effective_size(np.bincount(self.ancestors, weights).astype(float, copy=False))

    def effective_size(self, problem: FilterProblem, cloud: Cloud, weights: Array) -> float:
        """How many independent particles would give today's parameters as well as these do, for the worst of them."""
        worst = 0.0
        for name in _inherited(problem):
            value = cloud.values.get(name, 1) * np.exp(cloud.logs.get(name, 0))
            # Ranks, since a prior can span orders of magnitude.
            _, places = np.unique(value, return_inverse=True)
            masses = np.bincount(places, weights)
            ranks = (masses.cumsum() - masses / 2 - 0.5)[places]
            between, total = np.square(np.bincount(self.ancestors, weights * ranks)).sum(), weights @ ranks**2
            worst = max(worst, between / total if total > 1e-12 else 1)
        # Families differ less from their own mean than from the true one, and one alone shows no difference at all.
        return (1 - 1 / self.number(weights)) / max(worst, 1e-12)


def _inherited(problem: FilterProblem) -> list[str]:
    """The free parameters, and those whose spread on day 0 their drift takes over a year to renew."""
    spread = (name for name, drift in problem.drift.items() if (drift.spread or 0) ** 2 > 365 * drift.sd**2)
    return [*problem.base.free_parameters.names, *spread]
