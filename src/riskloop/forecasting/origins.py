"""The dates from which a back-test forecasts, and what was known on each."""

import datetime as dt
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from riskloop.data.places import Versions
from riskloop.errors import RiskloopError, option
from riskloop.expressions.dates import DateLike, as_date, day_number
from riskloop.forecasting.predicting import MOST_DAYS
from riskloop.inference.observation.checking import with_rows
from riskloop.inference.observation.likelihoods import LIKELIHOODS
from riskloop.inference.observation.observations import DAY, Observation
from riskloop.inference.problem import Problem
from riskloop.keywords import name_list, whole_number
from riskloop.language.schedules import ramps, steps

MOST_ORIGINS = 100
LEAST_KNOWN = 4

# How many origins, or their dates.
Origins = int | DateLike | Iterable[DateLike]


def horizon_days(keyword: str, days: object) -> int:
    """How far a back-test looks ahead, from a number of days or a duration."""
    if isinstance(days, dt.timedelta | np.timedelta64):
        length = day_number(days, None, option(keyword))
        days = int(length) if length.is_integer() else length
    return whole_number(keyword, days, 1, MOST_DAYS)


def choose_origins(
    problem: Problem,
    origins: Origins,
    days: int,
    since: np.datetime64 | None = None,
    most: int = MOST_ORIGINS,
) -> list[np.datetime64]:
    """`since` is the date of the first version of the data."""
    dates = np.unique(np.concatenate([observation.dates for observation in problem.observations]))
    earliest = max(o.dates[min(LEAST_KNOWN, len(o.dates)) - 1] for o in problem.observations)
    if isinstance(origins, numbers.Real):
        count = whole_number("origins", origins, 1, most)
        usable = dates[(dates >= max(earliest, since or earliest)) & (dates + days * DAY <= dates[-1])]
        if not len(usable):
            raise RiskloopError(
                f"The data ({dates[0]} to {dates[-1]}) are too short to test forecasts of {days} days, "
                f"which need {LEAST_KNOWN} values before them. Forecast fewer days."
            )
        first = min(np.searchsorted(usable, dates[0] + (dates[-1] - dates[0]) * 2 // 5), len(usable) - 1)
        chosen = usable[
            np.rint(np.linspace(len(usable) - 1, first if since is None else 0, count)).astype(int)
        ]
    else:
        listed = list(origins) if np.iterable(origins) and not isinstance(origins, str) else [origins]
        whole_number("origins", len(listed), 1, most)
        chosen = np.array([as_date(origin, "An origin") for origin in listed], "datetime64[D]")
    for origin in chosen:
        if origin < earliest:
            raise RiskloopError(
                f"An origin needs {LEAST_KNOWN} values up to it, so {earliest} is the earliest."
            )
        if not np.any((origin < dates) & (dates <= origin + days * DAY)):
            raise RiskloopError(f"There are no data in the {days} days after {origin} to test a forecast on.")
    return list(np.unique(chosen))


def as_known(
    observed: Observation, origin: np.datetime64, versions: Mapping[str, Versions | None]
) -> Observation:
    if observed.output not in versions:
        return observed.until(origin)
    own = versions[observed.output]
    if own is None:
        raise RiskloopError(f"The versions of '{observed.column}' have no rows for it.")
    dates, values = own.as_of(origin)
    usable = (dates >= observed.dates[0]) & (
        values >= (-np.inf if LIKELIHOODS[observed.errors].signed else 0)
    )
    if not usable.any():
        return replace(observed, dates=dates[:0], values=values[:0])
    return with_rows(observed, dates[usable], values[usable])


def check_held(problem: Problem, hold: Iterable[str]) -> list[str]:
    """Those of the names that follow a schedule; a constant holds by itself."""
    names = name_list("hold", hold)
    free = {problem.fixed.address(name).parameter.name for name in problem.free_parameters.of_model}
    for name in names:
        if not problem.fixed.address(name).is_whole or name in free:
            raise RiskloopError(f"'{name}' cannot be held: only a whole parameter that is not fitted can.")
    return [name for name in names if problem.fixed.levels(name)]


def with_held_schedules(problem: Problem, held: Sequence[str], origin: np.datetime64) -> Problem:
    """The problem with each held schedule as it could be known at the end of the origin."""
    given, today = dict(problem.given), int((origin - problem.start).astype(int))
    for name in held:
        table: Any = problem.fixed.fixed[name]
        levels = [table.on(day)[0] for day in range(today + 1)]
        given = {
            key: value for key, value in given.items() if problem.fixed.address(key).parameter.name != name
        }
        given[name] = (ramps if table.kind == "ramps" else steps)(
            list(enumerate([*levels, np.mean(levels[-7:], axis=0)]))
        )
    return replace(problem, given=given) if held else problem
