"""Reading what particles expect of a series from the last days of their curves."""

import datetime as dt
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from riskloop.expressions.arrays import Array
from riskloop.inference.filtering.errors import delay_weights
from riskloop.inference.filtering.problem import FilterProblem
from riskloop.inference.observation.observations import DAY, Observation
from riskloop.language.settings import Columns


class Reader:
    """For one target. Where its lag is fixed, only the days that count are touched."""

    def __init__(self, problem: FilterProblem, target: Observation) -> None:
        self._problem, self._target, self._weights = problem, target, delay_weights(target)
        self._free_lag = problem.base.free_parameters.priors.get(f"{target.output}.lag")

    @cached_property
    def _days_with_values(self) -> frozenset[int]:
        return frozenset(self._problem.days_of(self._target.dates))

    def days_remembered(self, day: int) -> int:
        """How far back from a pause the later values can reach, whatever dates they will have."""
        target, lag = self._target, math.ceil(self._free_lag.high) if self._free_lag else max(self._weights)
        if target.kind == "level" or day in self._days_with_values:
            return min(lag, day)
        return min(lag + (31 if isinstance(target.period, str) else target.period) - 1, day)

    def read(self, curve: Array, last: int, days: Sequence[int], share: Array, values: Columns) -> Array:
        """Over (particles, the dates that end on these days). The curve's last column is that of the day `last`."""
        base, target, first = self._problem.base, self._target, last + 1 - curve.shape[1]
        if self._free_lag or target.weekdays:
            dates = base.start + (np.array(days) - 1) * DAY
            _, lag, _, weekdays = base.reading_parameters(target, values)
            if self._free_lag:
                return target.read(curve, base.start + first * DAY, dates, share, lag, None, weekdays)
            share = target.reported_share(dates, share, weekdays)
        found = np.empty((len(days), len(curve)))
        for row, day in zip(found, days, strict=True):
            if target.kind == "level":
                row[:] = self._delayed(curve, day - 1 - first)
            else:
                begun = day - first - self._length(day)
                np.subtract(self._delayed(curve, day - first), self._delayed(curve, begun), out=row)
        return share * found.T

    def _length(self, day: int) -> int:
        """Of the period that ends on this day."""
        period = self._target.period
        return (
            period if isinstance(period, int) else (self._problem.base.start_date + dt.timedelta(day - 1)).day
        )

    def _delayed(self, curve: Array, column: int) -> Array:
        """Before its first column, which is then day 0, a curve is as it is there."""
        if len(self._weights) == 1:
            return curve[:, max(column - next(iter(self._weights)), 0)]
        return curve[:, [max(column - delay, 0) for delay in self._weights]] @ list(self._weights.values())
