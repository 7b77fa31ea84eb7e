"""A fit's draws with parameters that drift: after its data, and in the last days before their end.

Reports come late, so the data hardly show what transmission did in those last days. Each draw is given random
walks that begin there, and these are resampled by how much better or worse than the draw they explain the data
(sampling-importance resampling; Rubin 1987). That is the posterior of a model whose parameters are as fitted until
that day, and drift from then on. The day is the earliest at which enough of the walks keep their weight.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from riskloop.errors import RiskloopError, listing, option, warn
from riskloop.expressions.arrays import Array
from riskloop.inference.filtering.resampling import effective_size, systematic
from riskloop.inference.fits import DRAWS, Fit
from riskloop.inference.observation.checking import reporting_field
from riskloop.inference.problem import Predictor, Problem
from riskloop.language.settings import Columns
from riskloop.language.uncertainty.drift import Drift, Drifts, as_drifts
from riskloop.simulation.drift import Walk, check_can_drift, noise_from

# How many days before the end of the data the walks may begin.
_HEAD_STARTS = (0, 3, 5, 7, 10, 14, 21, 28, 42, 56, 84)
_TRIAL_WALKS, _WALKS_PER_DRAW = 500, 4
# The share of the walks that must stay effective in a trial, and among all. Rare large weights escape a trial.
_EFFECTIVE_IN_TRIAL, _EFFECTIVE = 0.25, 0.1
# The logarithm of a Bayes factor of 20 (Kass and Raftery 1995).
_FURTHER_TRIALS, _STRONG_EVIDENCE = 5, 3


class Drifted(NamedTuple):
    """Draws of the free parameters, and each drifting parameter's factor over (draws, days)."""

    values: dict[str, Array]
    factors: dict[str, Array]


def drifts_for(fit: object, given: Drifts | None) -> dict[str, Drift]:
    """The checked `drift=` of a forecast or a back-test."""
    if not (drifts := as_drifts(given)):
        return {}
    if not isinstance(fit, Fit):
        raise RiskloopError(f"A track goes on with its own drift, so leave {option('drift')} out here.")
    if fit._problem.is_stochastic or fit.method == "prior":
        raise RiskloopError(f"{option('drift')} needs a deterministic model that was fitted to the data.")
    check_drifts(fit._problem, drifts)
    return drifts


def check_drifts(problem: Problem, drifts: Mapping[str, Drift]) -> None:
    free = {problem.fixed.address(name).parameter.name for name in problem.free_parameters.of_model}
    for name, drift in drifts.items():
        if reporting_field(name, (observed.output for observed in problem.observations)):
            raise RiskloopError(
                f"'{name}' is about reporting, and only the model's parameters drift after a fit."
            )
        check_can_drift(name, drift, problem.fixed, name in free)
        if drift.spread:
            raise RiskloopError(f"'{name}' drifts from its fitted value, so its drift takes no 'spread'.")
    Predictor(problem, drifting=drifts)  # refuses what cannot change with time


def drifted(fit: Fit, drifts: Mapping[str, Drift], draws: int, days: int, threads: int | None) -> Drifted:
    """So many draws, whose factors reach to the day `days`. They are the same at each call."""
    if not drifts:
        return Drifted(fit._sample(draws), {})
    walker, rounds = _Walker(fit, drifts, threads), -(-draws // DRAWS)
    sample = fit._sample(rounds * DRAWS)
    head_starts = walker.head_starts(_rows(sample, slice(_TRIAL_WALKS)))
    parts = [
        walker.resampled(_rows(sample, slice(done * DRAWS, (done + 1) * DRAWS)), head_starts)
        for done in range(rounds)
    ]
    values, pasts = (
        {name: np.concatenate([part[name] for part in own])[:draws] for name in own[0]}
        for own in zip(*parts, strict=True)
    )
    factors = walker.continued(values, pasts, days)
    if walker.is_too_late(_rows(sample, slice(_TRIAL_WALKS)), head_starts[-1]):
        warn(
            f"The data suggest a change in {listing(drifts)}, but the forecast's drift can reach back only "
            f"{head_starts[-1]} days before their end, so it lags behind. Track the model, or fit it with "
            f"{option('changing', ...)}."
        )
    return Drifted(values, factors)


def _rows(columns: Columns, rows: slice | np.ndarray) -> dict[str, Array]:
    return {name: column[rows] for name, column in columns.items()}


class _Walker:
    """Draws walks for a fit, and weighs them by its data."""

    def __init__(self, fit: Fit, drifts: Mapping[str, Drift], threads: int | None) -> None:
        self._problem, self._drifts = fit._problem, drifts
        self._predictor = Predictor(self._problem, threads, drifting=drifts)
        # Apart from the stream of the forecast's reporting noise.
        self._generator = np.random.default_rng([fit._sampler_options.seed, 1])

    def head_starts(self, values: Columns) -> list[int]:
        """Those that the data allow, in rising order."""
        still, allowed = self._log_likelihood(values, self._walks(values, 0)), [0]
        for days in sorted({min(days, self._problem.days) for days in _HEAD_STARTS[1:]}):
            weights = self._weights(values, self._walks(values, days), still)
            if effective_size(weights) < _EFFECTIVE_IN_TRIAL * len(weights):
                break
            allowed.append(days)
        return allowed

    def is_too_late(self, values: Columns, head_start: int) -> bool:
        """Whether walks that begin earlier explain the data far better, by their Bayes factor."""
        still = self._log_likelihood(values, self._walks(values, 0))

        def evidence(days: int) -> float:
            ratios = self._log_likelihood(values, self._walks(values, days)) - still
            return logsumexp(ratios[np.isfinite(ratios)])

        earlier = [days for days in _HEAD_STARTS if head_start < days <= self._problem.days][:_FURTHER_TRIALS]
        return bool(earlier) and max(map(evidence, earlier)) - evidence(head_start) > _STRONG_EVIDENCE

    def resampled(self, values: Columns, head_starts: list[int]) -> Drifted:
        """As many draws as were given, in random order, with their walks up to the end of the data."""
        still = self._log_likelihood(values, self._walks(values, 0))
        copies = np.repeat(np.arange(len(still)), _WALKS_PER_DRAW)
        values = _rows(values, copies)
        for days in reversed(head_starts):
            factors = self._walks(values, days)
            weights = self._weights(values, factors, still[copies])
            if effective_size(weights) >= _EFFECTIVE * len(weights):
                break
        chosen = self._generator.permutation(systematic(weights, len(still), self._generator))
        return Drifted(_rows(values, chosen), _rows(factors, chosen))

    def continued(self, values: Columns, pasts: Columns, last: int) -> dict[str, Array]:
        """The factors, with further steps up to the day `last`."""
        factors, columns = {}, self._predictor.columns(values)
        for name, past in pasts.items():
            walk = Walk.of(name, self._drifts[name], self._problem.fixed, columns)
            later, _ = walk.path(
                np.log(past[:, -1]), range(past.shape[1], last + 1), noise_from(self._generator, len(past))
            )
            factors[name] = np.hstack([past, later.T])
        return factors

    def _walks(self, values: Columns, head_start: int) -> dict[str, Array]:
        still = np.ones((max(map(len, values.values())), self._problem.days + 1 - head_start))
        return self.continued(values, dict.fromkeys(self._drifts, still), self._problem.days)

    def _log_likelihood(self, values: Columns, factors: Columns) -> Array:
        expected = self._predictor.read(self._predictor.run(values, factors), values)
        with np.errstate(all="ignore"):
            return self._problem.pointwise_log_likelihood(values, expected).sum(axis=1)

    def _weights(self, values: Columns, factors: Columns, still: Array) -> Array:
        """A walk whose run fails has none."""
        with np.errstate(all="ignore"):
            ratios = self._log_likelihood(values, factors) - still
        if not (finite := np.isfinite(ratios)).any():
            raise RiskloopError(f"Every run with this {option('drift')} failed. Make it smaller.")
        return softmax(np.where(finite, ratios, -np.inf))
