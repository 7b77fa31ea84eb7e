"""One optimisation: its starts, the plain run that verifies it, its trade-off, and what is said of it."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import qmc

from riskloop.engine.options import DeterministicOptions
from riskloop.engine.setup import Setup
from riskloop.errors import RiskloopError, listing, option
from riskloop.expressions.addresses import Address
from riskloop.expressions.arrays import Array
from riskloop.inference.fits import Fit
from riskloop.keywords import whole_number
from riskloop.language.model import Model
from riskloop.policy.choices import Choices
from riskloop.policy.criteria import Aim, Limit
from riskloop.policy.policies import Policy
from riskloop.policy.problem import Problem
from riskloop.policy.search import Candidate, Search
from riskloop.results.totals import metric_elements
from riskloop.simulation.runs import simulate
from riskloop.simulation.sweeps import sweep

# Starts agree if their results differ by no more than this share.
AGREEMENT = 0.005
_SAMPLE = 32


class PolicyStudy:
    def __init__(
        self,
        model: Model,
        choices: Choices,
        aims: list[Aim],
        limits: list[Limit],
        options: DeterministicOptions,
        seed: int,
        threads: int | None,
        done: Callable[[], None],
    ) -> None:
        self._model, self._choices, self._aims, self._limits = model, choices, aims, limits
        self._options = {name: value for name, value in options.items() if value is not None}
        self._generator, self._threads = (
            np.random.default_rng(whole_number("seed", seed, 0, 2**63 - 1)),
            threads,
        )
        self._setup = Setup.of(model, choices.settings, options, [*choices.ranges, *choices.draws])  # type: ignore[arg-type]
        self._problem = Problem(
            self._setup,
            choices,
            [*(aim.measure for aim in aims), *(limit.measure for limit in limits)],
            threads,
        )
        self._done = done
        # Many levels drawn independently average out, so the sample also has policies of one level throughout.
        even = np.linspace(0, 1, 8)[:, None].repeat(len(choices), axis=1)
        spread = qmc.LatinHypercube(len(choices), seed=self._generator).random(_SAMPLE)
        self._points = np.concatenate([choices.current[None], even, spread])
        self._sample = self._problem.measure(self._points)

    def policy(self, starts: int, points: int, fit: Fit | None) -> Policy:
        aim, problem = self._aims[0], self._problem
        search = Search(problem, aim, self._limits, self._sample)
        found = self._from_several_starts(search, starts)
        candidates = sorted(itertools.chain(*found))
        point, run, metrics = self._verified(candidates, self._limits)
        firsts = [each[0] for each in found]
        agreeing = [search.agree(candidates[0], first, AGREEMENT) for first in firsts]
        table = pd.DataFrame(
            {
                aim.measure.text: [aim.sign * first.objective for first in firsts],
                "meets_limits": [not first.violation for first in firsts],
                "agrees": agreeing,
                **self._choices.values(np.array([first.point for first in firsts])),
            },
            pd.RangeIndex(1, starts + 1, name="start"),
        )
        curve = self._trade_off(point, metrics, starts, points) if len(self._aims) > 1 else None
        notes = [*_disagreement(firsts, agreeing, aim), *self._without_effect()]
        if problem.failed:
            notes.append(
                f"{problem.failed:,} of the search's {problem.runs:,} runs failed, and their policies were passed "
                f"over. {problem.failure()}"
            )
        if fit is not None:
            notes += self._rewritten_past(fit, point)
            notes += (
                [] if fit.converged else ["The fit has not converged, so its draws are not to be relied on."]
            )
        values = {name: float(value) for name, value in self._choices.values(point).items()}
        summary = self._summary(values, metrics, agreeing, curve)
        settings = self._choices.chosen(point)
        return Policy(
            settings, self._options, values, metrics, run, table, curve, notes, summary, self._choices.ranges
        )

    def _from_several_starts(self, search: Search, starts: int) -> list[list[Candidate]]:
        """The first start is the best of the sample; the others are drawn around levels from low to high."""
        found, size = [], len(self._choices)
        for number in range(starts):
            start = self._generator.beta(2 * number, 2 * (starts - number), size) if number else None
            found.append(search.run(self._points if start is None else start[None], self._generator))
            self._done()
        return found

    def _verified(
        self, candidates: list[Candidate], limits: list[Limit]
    ) -> tuple[Array, xr.Dataset, dict[str, float]]:
        """The best policy that meets the limits in a plain run, with that run and its metrics."""
        if candidates[0].violation == math.inf:
            cause = (
                self._problem.failure() or "Their metrics are not numbers, or their days are out of order."
            )
            raise RiskloopError(f"None of the policies that were tried could be judged. {cause}")
        closest: dict[str, float] = {}
        for candidate in [each for each in candidates if not each.violation] or candidates[:1]:
            run = self._plain_run(candidate.point)
            metrics = self._metrics(run)
            if all(limit.holds(np.array(metrics[limit.measure.text])) for limit in limits):
                return candidate.point, run, metrics
            closest = closest or metrics
        reached = listing(
            dict.fromkeys(f"{each.measure.text} = {closest[each.measure.text]:.6g}" for each in limits)
        )
        values = listing(
            (f"{name}={value:.4g}" for name, value in self._choices.values(candidates[0].point).items()), 6
        )
        raise RiskloopError(
            f"No policy was found that meets the limits ({listing(limits)}). The closest has {reached}, with "
            f"{values}. Loosen a limit, or widen the ranges."
        )

    def _plain_run(self, point: Array) -> xr.Dataset:
        model, settings = self._model, self._choices.chosen(point)
        if not self._choices.draws:
            return simulate(model, settings, threads=self._threads, **self._options)  # type: ignore[arg-type]
        table: dict[str, Any] = dict(self._choices.draws)
        for name in table:
            if labels := self._setup.settings.address(name).parameter.choices:
                table[name] = [labels[int(place)] for place in table[name]]
        keep = list(model.outputs or model._compartments)
        return sweep(model, settings, table=table, keep=keep, by=(), threads=self._threads, **self._options)  # type: ignore[arg-type]

    def _metrics(self, run: xr.Dataset) -> dict[str, float]:
        metrics = {name: float(values.values.mean()) for name, values in metric_elements(run)}
        for measure in self._problem.measures:
            values = np.atleast_1d(measure.picked(run[measure.metric].values))
            metrics[measure.text] = float(measure.over_draws(values))
        return metrics

    def _trade_off(self, best: Array, metrics: dict[str, float], starts: int, points: int) -> pd.DataFrame:
        """By the epsilon-constraint method (Haimes, Lasdon and Wismer 1971), from one end of the curve to the other."""
        aim, other = self._aims
        names = [aim.measure.text, other.measure.text]
        found = self._from_several_starts(Search(self._problem, other, self._limits, self._sample), starts)
        point, _, lowest = self._verified(sorted(itertools.chain(*found)), self._limits)
        ends = lowest[names[1]], metrics[names[1]]
        if not np.isfinite(ends).all():
            raise RiskloopError(
                f"The trade-off has no end: '{names[1]}' runs from {ends[0]:g} to {ends[1]:g}."
            )
        rows, known = [(best, metrics), (point, lowest)], [best, point]
        # The first level leaves a little room, as the search cannot move along a limit that is only just possible.
        for level in (ends[0] + np.linspace(0, 1, points).clip(5e-5) * (ends[1] - ends[0])).tolist():
            limits = [*self._limits, Limit(other.measure, "<=" if other.sign > 0 else ">=", level)]
            search = Search(self._problem, aim, limits, self._sample)
            candidates = search.run(np.array(known), self._generator)
            if not candidates[0].violation:
                known.append(candidates[0].point)
                rows.append((known[-1], self._metrics(self._plain_run(known[-1]))))
            self._done()
        rows = [
            (at, own)
            for at, own in rows
            if all(each.holds(np.array(own[each.measure.text])) for each in self._limits)
        ]
        table = pd.DataFrame(
            [{name: own[name] for name in names} | self._choices.values(at) for at, own in rows], dtype=float
        )
        costs = table[names].to_numpy() * [aim.sign, other.sign]
        return table.iloc[_undominated(costs)].reset_index(drop=True)

    def _without_effect(self) -> list[str]:
        """A note on each free name that changed nothing, wherever it was tried."""
        points, places = self._points[-8:], list(self._choices.ranges)
        notes = []
        for name, addresses in self._choices.addresses.items():
            moved = np.where(np.isin(places, addresses), (points + 0.5) % 1, points)
            after = self._problem.measure(moved)
            pairs = [(self._sample[measure][-8:, 0], values[:, 0]) for measure, values in after.items()]
            if all(np.allclose(*pair, rtol=1e-9, atol=0) for pair in pairs):
                notes.append(
                    f"'{name}' changed none of {listing(each.text for each in after)} wherever it was tried, so its "
                    "value says nothing."
                )
        return notes

    def _rewritten_past(self, fit: Fit, point: Array) -> list[str]:
        options: dict[str, Any] = self._options | {
            "days": fit._problem.days,
            "keep": list(self._model._compartments),
        }
        fitted, chosen = (
            simulate(self._model, each, **options) for each in (fit.settings, self._choices.chosen(point))
        )
        if all(
            abs(chosen[name] - fitted[name]).max() <= 1e-3 * abs(fitted[name]).max()
            for name in options["keep"]
        ):
            return []
        return [
            f"The policy or its settings change the days that were fitted, up to {fit._problem.last_date}. It says "
            "what would have been best, and not what is best from now on."
        ]

    def _summary(
        self,
        values: dict[str, float],
        metrics: dict[str, float],
        agreeing: list[bool],
        curve: pd.DataFrame | None,
    ) -> str:
        aim, draws = self._aims[0], max(map(len, self._choices.draws.values()), default=0)
        limits = f", subject to {listing(self._limits)}" if self._limits else ""
        over = f", over {draws:,} draws" if draws else ""
        lines = [
            f"{self._model.name}: the {'least' if aim.sign > 0 else 'greatest'} {aim.measure.text}{limits}{over}",
            f"{sum(agreeing)} of {len(agreeing)} starts agree, after {self._problem.runs:,} runs",
        ]
        chosen: dict[str, float] = {}
        for name, value in values.items():
            # Of a schedule, the levels that differ from the one before.
            last = next(reversed(chosen), "")
            is_level = Address.parse(name).name in self._setup.settings.scheduled and name.endswith("]")
            if not (
                is_level and Address.parse(last).name == Address.parse(name).name and chosen[last] == value
            ):
                chosen[name] = value
        for heading, numbers in (
            ("chosen", chosen),
            ("mean over the draws" if draws else "in a plain run", metrics),
        ):
            width = max(map(len, numbers))
            lines += ["", heading, *(f"  {name:<{width}}  {value:,.6g}" for name, value in numbers.items())]
        if curve is not None:
            lines += [
                "",
                "trade-off",
                curve.iloc[:, :8].to_string(index=False, float_format="{:,.6g}".format),
            ]
        return "\n".join(lines)


def _disagreement(firsts: list[Candidate], agreeing: list[bool], aim: Aim) -> list[str]:
    if all(agreeing):
        return []
    others = [
        "none within the limits" if first.violation else f"{aim.sign * first.objective:.6g}"
        for first, agrees in zip(firsts, agreeing, strict=True)
        if not agrees
    ]
    return [
        f"The starts disagree: {sum(agreeing)} of {len(firsts)} reached {aim.measure.text} = "
        f"{aim.sign * min(firsts).objective:.6g}, and the others found {listing(dict.fromkeys(others), 5)}. The "
        f"problem has several optima, so a better policy may exist. Try more {option('starts')}, or narrower ranges."
    ]


def _undominated(costs: Array) -> list[int]:
    """The rows that no other beats in both columns, by the second. Differences within the search's error are none."""
    within, kept = 1e-4 * np.ptp(np.where(np.isfinite(costs), costs, costs.min(axis=0)), axis=0), list[int]()
    for row in np.lexsort(costs.T).tolist():
        if not kept or costs[row, 0] < costs[kept[-1], 0] - within[0]:
            if kept and costs[row, 1] <= costs[kept[-1], 1] + within[1]:
                kept.pop()
            kept.append(row)
    return kept
