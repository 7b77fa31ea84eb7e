"""An observed series, and how what it is expected to be is read from the curve of a run."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from riskloop.expressions.arrays import Array
from riskloop.inference.observation.delays import delayed, delayed_pullback, gamma_weights

Dates = NDArray[np.datetime64]
DAY = np.timedelta64(1, "D")
# What can be set for an observed output, as OUTPUT.share and so on. The numbers can also be free.
NUMBERS = ("share", "lag", "lag_sd", "noise", "correlation")
FIELDS = ("kind", "period", "errors", "weekdays", *NUMBERS)
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


@dataclass(frozen=True, eq=False)
class Observation:
    """The `values` of a data `column` on `dates`, which have no gaps among their values.

    A count covers the `period` (days, or "month") that ends with its date; a level is read as its date begins.
    The delay of a report is `lag`, or gamma-distributed around it with `lag_sd`, or else has the `lag_weights`
    of 0, 1, 2... days. `weekdays` holds a factor for each from Monday on, or says whether they are fitted.
    """

    output: str
    column: str
    dates: Dates
    values: Array
    kind: str
    period: int | str
    errors: str
    share: float = 1.0
    lag: float = 0.0
    noise: float | None = None
    correlation: float = 0.0
    lag_sd: float = 0.0
    lag_weights: tuple[float, ...] = ()
    weekdays: bool | tuple[float, ...] = False

    @property
    def description(self) -> str:
        """How the series is understood, in words."""
        return "the level on each date" if self.kind == "level" else f"counts per {self.period_text}"

    @property
    def period_text(self) -> str:
        units: dict[int | str, str] = {1: "day", 7: "week", "month": "month"}
        return units.get(self.period, f"{self.period} days")

    def first_days(self, dates: Dates) -> Dates:
        """The first day that each value covers."""
        if self.kind == "level":
            return dates
        if isinstance(self.period, str):
            return dates.astype("datetime64[M]").astype("datetime64[D]")
        return dates - (self.period - 1) * DAY

    def dates_after(self, origin: np.datetime64, days: int) -> Dates:
        """The dates on which the series would go on, within so many days after the origin."""
        dates = origin + np.arange(1, days + 1) * DAY
        if isinstance(self.period, str):
            return dates[ends_a_month(dates)]
        return dates[(dates - self.dates[-1]).astype(int) % self.period == 0]

    def periods_between(self, dates: Dates) -> Array:
        """How many periods lie between each of these dates and the next."""
        if isinstance(self.period, str):
            return np.diff(dates.astype("datetime64[M]")).astype(float)
        return np.diff(dates).astype(float) / self.period

    def read(
        self,
        curves: Array,
        start: np.datetime64,
        dates: Dates,
        share: Array,
        lag: Array,
        lag_sd: Array | None = None,
        weekdays: Array | None = None,
    ) -> Array:
        """What runs expect on the dates, from their daily levels or running totals.

        All have a row per run, or one for all. `lag_sd` and `weekdays` are by default the observation's own.
        """
        if weights := self.delay_weights(curves.shape, lag, lag_sd):
            curves, lag = np.array(list(map(delayed, curves, weights))), np.zeros((1, 1))
        read = sum(sign * _at(curves, days - lag) for sign, days in self.readings(start, dates))
        return self.reported_share(dates, share, weekdays) * read

    def pull_back(
        self,
        by_expected: Array,
        shape: tuple[int, ...],
        start: np.datetime64,
        share: Array,
        lag: Array,
        lag_sd: Array,
        weekdays: Array | None,
    ) -> Array:
        """The transpose of `read` on the observation's own dates: derivatives by curves of this shape."""
        (runs, length), weights = shape, self.delay_weights(shape, lag, lag_sd)
        by_read, sums = (
            by_expected * self.reported_share(self.dates, share, weekdays),
            np.zeros(runs * length),
        )
        for sign, days in self.readings(start, self.dates):
            before, beyond = _between(days[None] if weights else days - lag, length)
            places = (before + length * np.arange(runs)[:, None]).ravel()
            sums += sign * np.bincount(places, (by_read * (1 - beyond)).ravel(), runs * length)
            sums += sign * np.bincount(places + 1, (by_read * beyond).ravel(), runs * length)
        by_curves = sums.reshape(shape)
        return np.array(list(map(delayed_pullback, by_curves, weights))) if weights else by_curves

    def reported_share(self, dates: Dates, share: Array, weekdays: Array | None) -> Array:
        if weekdays is None and isinstance(self.weekdays, tuple):
            weekdays = np.array([self.weekdays])
        if weekdays is None:
            return share
        return share * (weekdays / weekdays.mean(axis=1, keepdims=True))[:, weekday_of(dates)]

    def readings(self, start: np.datetime64, dates: Dates) -> list[tuple[int, Array]]:
        """The days on which a curve is read for each date, and the sign with which each reading counts."""
        days = (dates - start).astype(float)
        if self.kind == "level":
            return [(1, days)]
        return [(1, days + 1), (-1, (self.first_days(dates) - start).astype(float))]

    def delay_weights(self, shape: tuple[int, ...], lag: Array, lag_sd: Array | None) -> list[Array]:
        """For curves of this shape, each run's weights of whole days of delay; none if the lag is one number."""
        runs, days = shape
        if self.lag_weights:
            return [np.array(self.lag_weights)] * runs
        delays = np.hstack(np.broadcast_arrays(lag, self.lag_sd if lag_sd is None else lag_sd))
        if not delays[:, 1].all():
            return []
        return [gamma_weights(mean, sd, days) for mean, sd in delays] * (runs if len(delays) == 1 else 1)

    def until(self, last: np.datetime64) -> "Observation":
        kept = self.dates <= last
        return replace(self, dates=self.dates[kept], values=self.values[kept])


def _at(curves: Array, days: Array) -> Array:
    """Each run's curve on its own days, linear between whole ones."""
    if len(days) == 1 and not (days % 1).any() and days.max() < curves.shape[1]:
        return curves[:, np.maximum(days[0], 0).astype(int)]
    before, beyond = _between(days, curves.shape[1])
    low, high = (np.take_along_axis(curves, before + step, axis=1) for step in (0, 1))
    return low + beyond * (high - low)


def _between(days: Array, length: int) -> tuple[NDArray[np.intp], Array]:
    """The whole day before each of these on a curve of this length, and how far beyond it each lies."""
    days = np.maximum(days, 0)
    before = np.minimum(days.astype(np.intp), length - 2)
    return before, days - before


def weekday_of(dates: Dates) -> NDArray[np.int64]:
    """0 for a Monday."""
    return (dates - np.datetime64("1970-01-05")).astype(np.int64) % 7


def ends_a_month(dates: Dates) -> NDArray[np.bool_]:
    return dates.astype("datetime64[M]") != (dates + DAY).astype("datetime64[M]")
