"""Days and calendar dates."""

import datetime as dt
import math
import numbers

from riskloop.errors import RiskloopError

Moment = float | dt.date
When = float | str | dt.date


def as_moment(value: object, what: str) -> Moment:
    """A day number or a date, from a number, a date, or the text of either."""
    if isinstance(value, str) or type(value).__name__ == "datetime64":
        text = str(value).strip()
        try:
            value = dt.datetime.fromisoformat(text[:19]) if "-" in text[4:5] else float(text)
        except ValueError:
            value = text
    if isinstance(value, dt.datetime):
        if value == value:  # a missing pandas date is unequal to itself
            return value.date()
    elif isinstance(value, dt.date):
        return value
    elif isinstance(value, numbers.Real) and not math.isnan(value):
        return float(value)
    raise RiskloopError(f"{what} must be a day number or a date such as 2021-03-17, not {value!r}.")


def as_date(value: object, what: str) -> dt.date:
    moment = as_moment(value, what)
    if not isinstance(moment, dt.date):
        raise RiskloopError(f"{what} must be a date such as 2021-03-17, not {value!r}.")
    return moment


def day_number(value: object, start_date: dt.date | None, what: str) -> float:
    """The day of the run on which a moment falls."""
    moment = as_moment(value, what)
    if not isinstance(moment, dt.date):
        return moment
    if start_date is None:
        raise RiskloopError(f"{what} is a date ({moment}), but the run has no start date. Give a start_date.")
    return float((moment - start_date).days)


def moment_text(moment: Moment) -> str:
    return moment.isoformat() if isinstance(moment, dt.date) else f"{moment:.10g}"
