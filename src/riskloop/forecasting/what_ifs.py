"""Settings that differ from a fit's, from some day on."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from riskloop.equations.system import equations_of
from riskloop.errors import RiskloopError, option
from riskloop.expressions.arrays import Array
from riskloop.inference.observation.checking import reporting_field
from riskloop.inference.problem import Problem
from riskloop.language.schedules import Schedule, is_dated_series
from riskloop.language.settings import Columns, Settings, Values
from riskloop.language.timetables import Timetable


class WhatIf(Settings):
    """The fitted values of each run until `day`, and from then on these values with the `changes`.

    With no day, the changes hold from the start. With `applied` off the runs are the fitted ones, but the solver
    treats them exactly as it does the changed ones, so that the two differ by the changes alone.
    """

    def __init__(
        self, problem: Problem, changes: Mapping[str, Any], day: float | None, applied: bool = True
    ) -> None:
        model = self.model = problem.model
        self._fitted, self.day, self.applied, self.changes = problem.fixed, day, applied, changes
        for name in changes:
            if reporting_field(name, (observed.output for observed in problem.observations)):
                raise RiskloopError(
                    f"'{name}' is about reporting, and a what-if changes only the model's parameters."
                )
        # The fitted schedules are given too, so that a change can address their levels.
        wholes = {name: value for name, value in problem.settings.items() if name in model.parameters}
        self.changed = Settings(model, wholes | dict(changes), problem.start_date)
        self._names = list(dict.fromkeys(self.changed.address(name).parameter.name for name in changes))
        super().__init__(model, problem.settings, problem.start_date)
        try:
            equations_of(model, self.scheduled)
        except RiskloopError as error:
            raise RiskloopError(f"{error} Change it for the whole run: {option('since', 'start')}.") from None

    @property
    def scheduled(self) -> dict[str, bool]:
        before, after = self._fitted.scheduled, self.changed.scheduled
        changed = [name for name in self._names if self.day is not None or name in after]
        return before | {name: before.get(name, False) or after.get(name, False) for name in changed}

    def at(self, columns: Columns) -> Values:
        before = self._fitted.at(columns)
        edits = copy.copy(self.changed)
        edits._base = before | {name: edits._base[name] for name in self.changes if name in before}
        after = edits.at({})
        return before | {name: self._joined(name, before[name], after[name]) for name in self._names}

    def _joined(self, name: str, before: Array | Timetable, after: Array | Timetable) -> Array | Timetable:
        if name not in self.scheduled:
            return after if self.applied else before
        earlier, later = _as_timetable(name, before), _as_timetable(name, after)
        day = -1.0 if self.day is None else self.day
        given = self.changes.get(name)
        # Where a new schedule says nothing, the fitted value holds, not the model's default.
        if is_dated_series(given) or (isinstance(given, Schedule) and given.otherwise is None):
            if later.kind == "steps":
                day = max(day, later.starts[0, 0])
            elif later.kind == "windows" and earlier.kind != "windows":
                later = replace(later, otherwise=earlier.on(day))
        return _Spliced(**vars(earlier), later=later if self.applied else earlier, day=day)


def _as_timetable(name: str, value: Array | Timetable) -> Timetable:
    if isinstance(value, Timetable):
        return value
    return Timetable(name, "steps", None, np.zeros((1, 1)), np.zeros((1, 0)), value[:, None], value)


@dataclass(frozen=True)
class _Spliced(Timetable):
    """This timetable until a day, and another from then on."""

    later: Timetable
    day: float
    # A run and its baseline stop at the same moments, so that they take the same steps.
    joins_equal_pieces = False

    def segments(self) -> tuple[Array, Array, Array]:
        begins, levels, slopes = super().segments()
        later_begins, later_levels, later_slopes = self.later.segments()
        # Of the pieces that begin on one day the last holds, so those out of their time shrink to nothing.
        missed = np.where(np.isfinite(later_begins), np.maximum(self.day - later_begins, 0), 0)
        later_levels = later_levels + later_slopes * missed[(..., *[None] * (later_levels.ndim - 2))]
        return (
            _side_by_side(np.minimum(begins, self.day), np.maximum(later_begins, self.day)),
            _side_by_side(levels, later_levels),
            _side_by_side(slopes, later_slopes),
        )


def _side_by_side(*parts: Array) -> Array:
    runs = max(map(len, parts))
    return np.concatenate([np.broadcast_to(part, (runs, *part.shape[1:])) for part in parts], axis=1)
