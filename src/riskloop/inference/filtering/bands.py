"""Filtered and smoothed bands. The filter is run again for them, since keeping its every cloud would cost more."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from riskloop.analysis.next_generation.matrix import NextGeneration
from riskloop.engine.runner import Runner
from riskloop.equations.evaluator import parameter_leaves
from riskloop.errors import RiskloopError, suggestion
from riskloop.expressions.addresses import Address
from riskloop.expressions.arrays import Array
from riskloop.expressions.nodes import Expression
from riskloop.inference.filtering.bootstrap import History, Record, Step, replay, stream
from riskloop.inference.filtering.particles import Advance, Propagator
from riskloop.inference.filtering.problem import FilterProblem
from riskloop.inference.filtering.resampling import Indices, effective_size, weighted_quantiles
from riskloop.inference.observation.checking import reporting_field
from riskloop.inference.observation.observations import Dates, Observation
from riskloop.language.timetables import Timetable
from riskloop.simulation.limits import check_fits

RT = "Rt"
# A date is smoothed with later data for as long as so many effective particles of it have descendants.
_LEAST_ANCESTORS, _LONGEST_LAG = 100, 60
_INTERVAL = np.array([0.5, 0.025, 0.975])


def usual_names(problem: FilterProblem) -> list[str]:
    base = problem.base
    outputs = [*(observed.output for observed in base.observations), *base.model.outputs]
    return list(dict.fromkeys([*outputs, *problem.drift, *base.free_parameters.names]))


def has_rt(problem: FilterProblem) -> bool:
    return any(flow.infection for flow in problem.base.model._flows)


def shown_values(problem: FilterProblem, values: Mapping[str, Array]) -> dict[str, Array]:
    """The free parameters as a fit shows them."""
    free = problem.base.free_parameters
    return free.reported(np.column_stack([values[name] for name in free.names])) if free.names else {}


def current_value(
    problem: FilterProblem, name: str, values: Mapping[str, Array], factor: Array, day: int
) -> Array:
    """A drifting parameter on a day, by particle. For an array it is the mean of its elements."""
    base = problem.base
    observed = {one.output: one for one in base.observations}
    if reporting := reporting_field(name, observed):
        return base.reporting_parameter(observed[reporting[0]], reporting[1], values)[:, 0] * factor
    value = base.fixed.at({key: values[key] for key in base.free_parameters.of_model})[name]
    numbers = value.on(day) if isinstance(value, Timetable) else value
    return numbers.reshape(len(numbers), -1).mean(axis=1) * factor


class _Quantities:
    """Reads named quantities from each step of a filter, as they are when the step's date begins."""

    def __init__(self, problem: FilterProblem, names: Sequence[str], threads: int | None) -> None:
        base, self._names = problem.base, names
        model, parameters = base.model, [*problem.drift, *base.free_parameters.names]
        outputs = [*model.outputs, *model._compartments, *model._states]
        self._outputs = [name for name in names if name not in parameters and (name != RT or RT in outputs)]
        for name in self._outputs:
            if Address.parse(name).name not in outputs:
                raise RiskloopError(
                    f"'{name}' is no output of '{model.name}', and no parameter that is free or drifts. "
                    f"{suggestion(name, [*outputs, *parameters, RT])}"
                )
        extra = [
            Observation(name, "", np.array([base.last]), np.zeros(1), "level", 1, "")
            for name in self._outputs
        ]
        wants_rt = RT in names and RT not in (*self._outputs, *parameters)
        self.propagator = Propagator(
            problem, threads, extra=extra, watch=self._watch_rt if wants_rt else None
        )

    def _watch_rt(self, runner: Runner) -> Sequence[Expression]:
        self._generation = NextGeneration(runner.equations)
        return list(self._generation.leaves)

    def read(self, advance: Advance) -> Array:
        """Over (names, particles)."""
        problem, cloud = self.propagator.problem, advance.cloud
        curves = dict(zip(self._outputs, advance.curves[len(problem.base.observations) :], strict=True))
        table = np.empty((len(self._names), cloud.size))
        for row, name in zip(table, self._names, strict=True):
            if name in curves:
                row[:] = curves[name][:, -2]
            elif name in problem.drift:
                row[:] = current_value(problem, name, cloud.values, advance.factors[name][-1], cloud.day - 1)
            else:
                row[:] = (
                    shown_values(problem, cloud.values)[name] if name in cloud.values else self._rt(advance)
                )
        return table

    def _rt(self, advance: Advance) -> Array:
        runner = self.propagator.runner
        watched = list(advance.batch.series.values())[len(self.propagator.targets) :]
        leaves = parameter_leaves(
            runner.model, runner.settings.at(self.propagator.columns(advance.cloud.values))
        )
        leaves |= {leaf: series[:, -2] for leaf, series in zip(self._generation.leaves, watched, strict=True)}
        return self._generation.effective(leaves)[:, 0]


@dataclass
class _Pending:
    """A date that later data may still inform: its values, their weights so far, and each particle's ancestor."""

    place: int
    table: Array
    weights: Array
    ancestors: Indices
    through: int


def bands(
    problem: FilterProblem,
    records: Sequence[Record],
    names: Sequence[str],
    levels: Array,
    threads: int | None,
) -> tuple[xr.Dataset, xr.Dataset]:
    """The filtered and the smoothed quantiles.

    Smoothing weighs each particle by its descendants (Kitagawa 1996), with a lag that ends before too few have any.
    """
    quantities, stages = _Quantities(problem, names, threads), problem.stages
    held = sum(sorted(record.particles for record in records)[-_LONGEST_LAG - 1 :])
    check_fits(8 * held * (len(names) + 2), "Ask for the bands of fewer quantities at a time.")
    filtered, smoothed = np.empty((2, len(names), len(levels), len(stages)))
    through = np.empty(len(stages), int)
    pending: deque[_Pending] = deque()

    def settle(date: _Pending) -> None:
        smoothed[:, :, date.place] = [weighted_quantiles(row, date.weights, levels) for row in date.table]
        through[date.place] = date.through

    least = min(_LEAST_ANCESTORS, problem.particles / 10)
    for place, (_, taken) in enumerate(replay(quantities.propagator, records)):
        weights, table = taken.after.weights, quantities.read(taken.advance)
        filtered[:, :, place] = [weighted_quantiles(row, weights, levels) for row in table]
        for date in [pending.popleft() for _ in range(len(pending))]:
            if taken.parents is not None:
                date.ancestors = date.ancestors[taken.parents]
            inherited = np.bincount(date.ancestors, weights, len(date.weights)).astype(float, copy=False)
            if effective_size(inherited) < least or place - date.place > _LONGEST_LAG:
                settle(date)
            else:
                date.weights, date.through = inherited, place
                pending.append(date)
        pending.append(_Pending(place, table, weights, np.arange(len(weights)), place))
    for date in pending:
        settle(date)

    dates = pd.DatetimeIndex([problem.date(stage.day) for stage in stages])

    def labelled(values: Array) -> xr.Dataset:
        variables = {name: (("quantile", "date"), rows) for name, rows in zip(names, values, strict=True)}
        return xr.Dataset(variables, {"quantile": levels, "date": dates})

    return labelled(filtered), labelled(smoothed).assign_coords(data_until=("date", dates[through]))


def recent_rt(problem: FilterProblem, history: History, since: np.datetime64) -> tuple[Dates, Array] | None:
    """The dates from this one on, with the filtered median and 95% interval of Rt; None if the model has none."""
    if not has_rt(problem):
        return None
    quantities, dates = _Quantities(problem, [RT], 1), np.array([problem.date(s.day) for s in problem.stages])
    earlier = history.back_to(min(int(np.searchsorted(dates, since)), len(dates) - 1))
    done, before = len(earlier.records), earlier.latest if earlier.records else None
    if before:
        before = replace(before, cloud=quantities.propagator.adopted(before.cloud))
    rows = [
        weighted_quantiles(quantities.read(taken.advance)[0], taken.after.weights, _INTERVAL)
        for stage, taken in replay(quantities.propagator, history.records, done, before)
        if problem.date(stage.day) >= since
    ]
    return dates[dates >= since], np.reshape(rows, (-1, len(_INTERVAL))).T


def fitted_table(problem: FilterProblem, records: Sequence[Record], threads: int | None) -> pd.DataFrame:
    """Each observed value beside what the filter made of it, before and after it was seen."""
    propagator, rows = Propagator(problem, threads), []
    for (stage, taken), record in zip(replay(propagator, records), records, strict=True):
        date, generator = problem.date(stage.day), stream(problem, stage.day, 1)
        for place, value in stage.values.items():
            outlier = record.outliers.get(place, 0.0)
            rows.append(
                (place, date, value, *_intervals(propagator, taken, place, stage.day, generator), outlier)
            )
    columns = [
        "output",
        "date",
        "observed",
        "expected",
        "lower",
        "upper",
        "predicted",
        "predicted_lower",
        "predicted_upper",
        "outlier",
    ]
    table = pd.DataFrame(rows, columns=columns).sort_values(["output", "date"], ignore_index=True)
    return table.assign(output=[problem.base.observations[place].output for place in table["output"]])


def _intervals(
    propagator: Propagator, taken: Step, place: int, day: int, generator: np.random.Generator
) -> list[float]:
    expected = propagator.expected(taken.advance, place, [day])
    reports = propagator.draw(taken.advance, place, [day], expected, generator)[:, 0]
    return [
        *weighted_quantiles(expected[:, 0], taken.after.weights, _INTERVAL[:1]),
        *weighted_quantiles(reports, taken.after.weights, _INTERVAL[1:]),
        *weighted_quantiles(reports, taken.predictive * (taken.advance.batch.status == 0), _INTERVAL),
    ]
