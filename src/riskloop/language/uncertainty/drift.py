"""How a parameter drifts: the description of a random walk in its logarithm."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from riskloop.errors import RiskloopError, option, suggestion
from riskloop.keywords import is_number

# By parameter: the standard deviation of a day's step, a dict with the keys below, or None for no drift.
Drifts = Mapping[str, float | str | Mapping[str, float] | None]

# Each key, with what it must be and the test of that. Results store these keys, so they never change.
_RULES = {
    "sd": ("a number from 0 to 5", lambda x: 0 <= x <= 5),
    "every": ("a whole number of days from 1 to 366", lambda x: 1 <= x <= 366 and not x % 1),
    "tails": ("a number of degrees of freedom above 2", lambda x: 2 < x < math.inf),
    "pull": ("a number of days above 0", lambda x: 0 < x < math.inf),
    "spread": ("a number from 0 to 5", lambda x: 0 <= x <= 5),
    "level": ("a number above 0", lambda x: 0 < x < math.inf),
}


@dataclass(frozen=True)
class Drift:
    """The logarithm takes a step `every` so many days, whose standard deviation is `sd` times the root of that.

    Steps are normal, or Student's t with `tails` degrees of freedom. With `pull`, a departure from `level` (by
    default, from the parameter's own value) fades by a factor of e in so many days. On day 0 the logarithm is off by
    a normal amount whose standard deviation is `spread`.
    """

    sd: float
    every: int = 1
    tails: float | None = None
    pull: float | None = None
    level: float | None = None
    spread: float | None = None

    def plain(self) -> dict[str, float]:
        """As `drift=` takes it, and as files store it."""
        given = {"sd": self.sd, "every": self.every, "tails": self.tails, "pull": self.pull}
        return {
            key: value
            for key, value in (given | {"level": self.level, "spread": self.spread}).items()
            if value is not None
        }


def as_drifts(given: Any, with_still: bool = False) -> dict[str, Drift]:
    """The checked value of `drift=`, by default without the parameters that stand still."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise RiskloopError(
            f"{option('drift')} is a dict from parameter names to the standard deviation of a day's change in "
            f"their logarithm, not {given!r:.60}."
        )
    drifts = {str(name): _as_drift(name, one) for name, one in given.items() if one is not None}
    return {
        name: drift for name, drift in drifts.items() if with_still or drift.sd or drift.level or drift.spread
    }


def _as_drift(name: str, given: Any) -> Drift:
    fields = (
        given if isinstance(given, Mapping) else _parsed(given) if isinstance(given, str) else {"sd": given}
    )
    for key, value in fields.items():
        if key not in _RULES:
            raise RiskloopError(f"The drift of '{name}' has no '{key}'. {suggestion(key, _RULES)}")
        rule, holds = _RULES[key]
        if not is_number(value) or not holds(value):
            raise RiskloopError(f"In the drift of '{name}', '{key}' must be {rule}, not {value!r:.60}.")
    if "sd" not in fields:
        raise RiskloopError(f"The drift of '{name}' needs 'sd', the standard deviation of a day's step.")
    if "level" in fields and "pull" not in fields:
        raise RiskloopError(
            f"The drift of '{name}' has a 'level', so it needs 'pull': the days to return in."
        )
    numbers: dict[str, Any] = {key: float(value) for key, value in fields.items()}
    return Drift(**numbers | {"every": int(numbers.get("every", 1))})


def _parsed(text: str) -> dict[str, Any]:
    """From "0.04" or "0.04:every=7:tails=4". What is no number stays text, to be refused with its key."""
    fields: dict[str, Any] = {}
    for place, part in enumerate(text.split(":")):
        key, equals, value = (piece.strip() for piece in part.partition("="))
        if not equals and not place:
            key, value = "sd", key
        try:
            fields[key] = float(value)
        except ValueError:
            fields[key] = value
    return fields
