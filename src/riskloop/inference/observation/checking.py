"""From the user's data and settings to checked observations."""

import datetime as dt
import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskloop.errors import RiskloopError, listing, option, suggestion
from riskloop.expressions.addresses import Address
from riskloop.expressions.arrays import Array
from riskloop.expressions.dates import as_date
from riskloop.inference.observation.likelihoods import LIKELIHOODS
from riskloop.inference.observation.observations import (
    DAY,
    FIELDS,
    NUMBERS,
    Dates,
    Observation,
    ends_a_month,
)
from riskloop.inference.observation.output_kinds import KINDS, is_a_share, kind_of
from riskloop.keywords import is_number, name_list
from riskloop.language.model import Model

# A series by date, or several by column.
Data: TypeAlias = pd.Series | pd.DataFrame | Mapping[str, pd.Series]
# The outputs that the data measure, or the column for each.
Observe = str | list[str] | tuple[str, ...] | Mapping[str, str]

# So many values that never fall are more likely running totals than counts.
_SUSPECT_RISE = {"total": 8, "flux": 30}
# In days.
_LONGEST_WAIT = 31


def observed_columns(observe: Any) -> Mapping[str, str]:
    if isinstance(observe, str | list | tuple):
        observe = {name: name for name in name_list("observe", observe)}
    if not isinstance(observe, Mapping) or not observe:
        raise RiskloopError("'observe' names the output that the data measure, or maps outputs to columns.")
    return observe


def columns_by_output(data: Any, observe: Any) -> dict[str, tuple[str, pd.Series]]:
    """The name and the values of the column that each observed output is compared with."""
    observe = observed_columns(observe)
    if isinstance(data, pd.Series) and len(observe) == 1:
        ((output, column),) = observe.items()
        return {output: (str(column if data.name is None else data.name), data)}
    if not isinstance(data, pd.DataFrame | Mapping):
        raise RiskloopError(
            "'data' must be a pandas Series by date, as rl.read_series returns; "
            "for several outputs, a DataFrame or a dict of Series."
        )
    for column in observe.values():
        if not isinstance(column, Hashable) or column not in data:
            raise RiskloopError(f"The data have no column '{column}'. {suggestion(column, data)}")
    return {output: (str(column), data[column]) for output, column in observe.items()}


def reporting_field(name: object, outputs: Iterable[str]) -> tuple[str, str] | None:
    """The observed output and the field that a name such as `cases.lag` addresses; None for any other name."""
    field = Address.parse(name).field
    return next(((output, field) for output in outputs if field and name == f"{output}.{field}"), None)


def split_settings(settings: Any, outputs: list[str]) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """The settings of the model, and those of each observed output."""
    if settings is not None and not isinstance(settings, Mapping):
        raise RiskloopError(f"Settings are a dict from parameter names to values, not {settings!r:.60}.")
    of_model: dict[str, Any] = {}
    of_outputs: dict[str, dict[str, Any]] = {output: {} for output in outputs}
    for name, value in (settings or {}).items():
        if name in outputs and isinstance(value, Mapping):  # TOML reads deaths.lag as a table
            of_outputs[name] |= value
        elif reporting := reporting_field(name, outputs):
            output, field = reporting
            of_outputs[output][field] = value
        else:
            of_model[name] = value
    return of_model, of_outputs


def kinds_of(model: Model, settings: Any, outputs: list[str]) -> dict[str, str]:
    fields = split_settings(settings, outputs)[1]
    return {output: _kind(model, output, fields[output]) for output in outputs}


def _kind(model: Model, output: str, fields: Mapping[str, Any]) -> str:
    inferred = kind_of(model, output)
    if "kind" in fields:
        return _one_of(f"{output}.kind", fields["kind"], KINDS)
    if inferred is None:
        raise RiskloopError(
            f"The model does not say what kind of quantity '{output}' is. Set {output}.kind to level (people at "
            "a time), flux (people per day) or total (people so far), or give the output a unit."
        )
    return inferred


def observation(
    model: Model, output: str, column: str, series: Any, fields: Mapping[str, Any], first: Any, last: Any
) -> Observation:
    """A checked observation. What `fields` leaves open is inferred from the model and the dates."""
    for field in fields:
        if field not in FIELDS:
            raise RiskloopError(f"'{output}.{field}' has no meaning. {suggestion(field, FIELDS)}")
    kind = _kind(model, output, fields)
    usual = "log-normal" if is_a_share(model, output) and "share" not in fields else "negative-binomial"
    errors = _one_of(f"{output}.errors", fields.get("errors", usual), list(LIKELIHOODS))
    for field in ("noise", "correlation"):
        if field in fields and not LIKELIHOODS[errors].has_noise:
            raise RiskloopError(f"'{output}.{field}' has no meaning with {errors} errors.")
    all_dates, all_values = _dated_values(column, series)
    kept = _window(column, all_dates, first, last)
    dates, values = all_dates[kept], all_values[kept]
    _check_values(output, column, dates, values, errors)
    if "kind" not in fields:
        _check_not_cumulative(output, column, values, kind)
    period = _period(output, column, all_dates, kind, fields.get("period"))
    reporting = _reporting(output, fields, period)
    if reporting["weekdays"] and values.min() < 0 < values.max():
        raise RiskloopError(
            f"'{output}.weekdays' are factors, which cannot shift '{column}', whose sign changes. Fit weekly values."
        )
    return Observation(output, column, dates, values, kind, period, errors, **reporting)


def _reporting(output: str, fields: Mapping[str, Any], period: int | str) -> dict[str, Any]:
    """The checked fields that say how the output is reported."""
    fields, given = dict(fields), dict[str, Any]()
    if _is_list(fields.get("lag")):
        weights = _weights(f"{output}.lag", fields.pop("lag"), "the shares reported after 0, 1, 2... days")
        if abs(weights.sum() - 1) > 0.02:
            raise RiskloopError(
                f"The shares of '{output}.lag' add up to {weights.sum():g}, and must add up to 1. "
                f"What is never reported belongs in {output}.share."
            )
        given["lag_weights"] = tuple((weights / weights.sum()).tolist())
    weekdays = fields.get("weekdays", False)
    if isinstance(weekdays, bool | np.bool_):
        given["weekdays"] = bool(weekdays)
    else:
        meaning = "true, or seven factors from Monday to Sunday"
        given["weekdays"] = tuple(_weights(f"{output}.weekdays", weekdays, meaning, 7).tolist())
    if given["weekdays"] and period != 1:
        raise RiskloopError(f"'{output}.weekdays' needs daily data, and these have a period of {period}.")
    return given | {field: _number(output, field, fields[field]) for field in NUMBERS if field in fields}


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | pd.Series) or (isinstance(value, np.ndarray) and value.ndim == 1)


def _weights(name: str, given: Any, meaning: str, count: int | None = None) -> Array:
    if _is_list(given) and all(map(is_number, given)) and count in (None, len(given)):
        weights = np.array(given, float)
        if 0 < weights.sum() < math.inf and weights.min() >= 0:
            return weights
    raise RiskloopError(f"'{name}' must be {meaning}, none of them negative, not {given!r:.60}.")


def _one_of(name: str, value: Any, known: Any) -> str:
    if not isinstance(value, str) or value.lower() not in known:
        raise RiskloopError(f"'{name}' cannot be {value!r}. {suggestion(value, known)}")
    return value.lower()


def _number(output: str, field: str, value: Any) -> float:
    may_be_zero, limit = field not in ("share", "noise"), 1 if field == "correlation" else math.inf
    if not is_number(value) or not 0 <= float(value) < limit or not (value or may_be_zero):
        allowed = ("of at least 0" if may_be_zero else "above 0") + " and below 1" * (limit == 1)
        raise RiskloopError(f"'{output}.{field}' must be a number {allowed}, not {value!r}.")
    return float(value)


def dated_rows(column: str, series: Any) -> tuple[Dates, Array]:
    """The dates and the values of a series, in order, with NaN where a row is blank."""
    if not isinstance(series, pd.Series):
        raise RiskloopError(f"The data of '{column}' must be one pandas Series by date.")
    index = series.index
    if not isinstance(index, pd.DatetimeIndex):
        if not all(isinstance(label, str | dt.date | np.datetime64 | pd.Period) for label in index):
            raise RiskloopError(
                f"The data of '{column}' need dates as their index, such as pd.date_range('2021-01-01', periods=...)."
            )
        index = pd.DatetimeIndex([as_date(label, f"A date of '{column}'") for label in index])
    if index.hasnans:
        raise RiskloopError(f"A value of '{column}' has no date.")
    dates = index.tz_localize(None).to_numpy().astype("datetime64[D]")
    try:
        values = series.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise RiskloopError(f"The data of '{column}' must be numbers.") from None
    order = np.argsort(dates)
    return dates[order], values[order]


def _dated_values(column: str, series: Any) -> tuple[Dates, Array]:
    return _filled(column, *dated_rows(column, series))


def _filled(column: str, dates: Dates, values: Array) -> tuple[Dates, Array]:
    dates, values = dates[~np.isnan(values)], values[~np.isnan(values)]
    if not len(dates):
        raise RiskloopError(f"'{column}' has no values.")
    for date in dates[1:][dates[1:] == dates[:-1]][:1]:
        raise RiskloopError(f"'{column}' has two values for {date}. Add up or pick its rows first.")
    return dates, values


def with_rows(known: Observation, dates: Dates, values: Array) -> Observation:
    """The observation with these checked rows in place of its own. They are in order, and may be blank."""
    dates, values = _filled(known.column, dates, values)
    _check_values(known.output, known.column, dates, values, known.errors)
    _period(known.output, known.column, dates, known.kind, known.period)
    return replace(known, dates=dates, values=values)


def last_row(observed: Observation, dates: Dates) -> np.datetime64:
    """The last of these dates on which the series' next value is merely late. Further rows are placeholders."""
    late = observed.dates_after(observed.dates[-1], _LONGEST_WAIT)
    return np.intersect1d(late, dates[dates > observed.dates[-1]]).max(initial=observed.dates[-1])


def first_row(observed: Observation, series: pd.Series, first: Any) -> np.datetime64:
    """The first day that the data cover, counting rows without a value (as a running total's first row is)."""
    dates, _ = _dated_values(observed.column, pd.Series(0, series.index))
    return observed.first_days(dates[_window(observed.column, dates, first, None)][:1])[0]


def _window(column: str, dates: Dates, first: Any, last: Any) -> NDArray[np.bool_]:
    low = dates[0] if first is None else np.datetime64(as_date(first, "The first date to fit"))
    high = dates[-1] if last is None else np.datetime64(as_date(last, "The last date to fit"))
    kept = (low <= dates) & (dates <= high)
    if not kept.any():
        raise RiskloopError(
            f"'{column}' has no values from {low} to {high}; its dates run from {dates[0]} to {dates[-1]}."
        )
    return kept


def _check_values(output: str, column: str, dates: Dates, values: Array, errors: str) -> None:
    faults = [(~np.isfinite(values), "infinite", "")]
    if LIKELIHOODS[errors].for_counts:
        needs = f", but {errors} errors are for counts"
        corrections = (
            "Leave corrections out, add up weeks, or read running totals with "
            f"{option('corrections', 'backdate')}. For a series that can be negative, set {output}.errors to normal"
        )
        faults += [
            (values < 0, "negative", f"{needs}. {corrections}"),
            (
                np.abs(values - np.rint(values)) > 1e-9,
                "not whole",
                f"{needs}. For averages and rates, set {output}.errors to log-normal",
            ),
        ]
    elif not LIKELIHOODS[errors].signed:
        faults += [
            (
                values <= 0,
                "not above 0",
                f", which {errors} errors cannot describe. Leave them out, as with {option('first', ...)}, "
                f"or set {output}.errors to normal",
            )
        ]
    for wrong, fault, advice in faults:
        if wrong.any():
            examples = [
                f"{value:g} on {date}" for value, date in zip(values[wrong], dates[wrong], strict=True)
            ]
            raise RiskloopError(f"'{column}' has values that are {fault} ({listing(examples, 2)}){advice}.")


def _check_not_cumulative(output: str, column: str, values: Array, kind: str) -> None:
    rises = np.diff(values)
    # Published totals fall now and then, by a correction.
    levels_off = kind == "flux" and len(rises) > 0 and rises[-1] < 0.2 * rises.max()
    if (
        np.sum(rises > 0) >= _SUSPECT_RISE.get("total" if levels_off else kind, math.inf)
        and np.mean(rises < 0) <= 0.01
    ):
        raise RiskloopError(
            f"'{column}' keeps rising, so it looks like running totals, but '{output}' is fitted to new counts. "
            f"Read it with {option('cumulative', True)}; or, if these are new counts, set {output}.kind to "
            f"{kind}."
        )


def _period(output: str, column: str, dates: Dates, kind: str, given: Any) -> int | str:
    gaps = np.diff(dates).astype(int)
    if given is None:
        if len(gaps) and ends_a_month(dates).all():
            return "month"
        common = int(np.gcd.reduce(gaps))
        if kind == "level" or (common in (1, 7) and np.median(gaps) < 3 * common and gaps.min() == common):
            return max(common, 1)
        if len(gaps) and gaps.min() >= 28 and ends_a_month(dates - DAY).all():
            raise RiskloopError(
                f"'{column}' is dated by the first of each month, but a count is dated by the last day that it "
                "covers. Move the dates to the ends of their months."
            )
        for place in np.flatnonzero(gaps % 7)[:1] if np.sum(gaps == 7) > len(gaps) / 2 else ():
            raise RiskloopError(
                f"Most dates of '{column}' are a week apart, but {dates[place + 1]} comes {gaps[place]} days after "
                f"{dates[place]}. Date each count by the last day of its week, or leave it out."
            )
        raise RiskloopError(
            f"The dates of '{column}' are neither daily, weekly nor monthly. "
            f"Set {output}.period to the number of days that each count covers."
        )
    if given == "month" and ends_a_month(dates).all():
        return "month"
    if not is_number(given) or not 1 <= float(given) <= 366 or float(given) % 1:
        raise RiskloopError(f"'{output}.period' must be a whole number of days from 1 to 366, not {given!r}.")
    if kind != "level" and (gaps < float(given)).any():
        raise RiskloopError(
            f"Counts over {given:g} days would overlap, as dates of '{column}' lie closer than that. "
            "Keep one count per period."
        )
    return int(float(given))
