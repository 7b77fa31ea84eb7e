"""The arguments and options that several commands share, and how their text is read."""

import datetime as dt
import math
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from riskloop.cli.flags import set_by_scenario
from riskloop.errors import RiskloopError

if TYPE_CHECKING:
    from riskloop.inference.fits import Fit
    from riskloop.language.model import Model

MOST_VALUES = 10**7


def _option(name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


ModelName = Annotated[
    str,
    typer.Argument(metavar="MODEL", help="A ready-made name, or a .py file that defines `model` or `build`."),
]
ModelOrFit = Annotated[
    str,
    typer.Argument(
        metavar="MODEL", help="A ready-made name, a .py file, or the folder that `riskloop fit` wrote."
    ),
]
Set = Annotated[
    list[str] | None,
    _option(
        "--set", "NAME=VALUE", "Fix a parameter. NAME[label] is one part of it, and NAME.factor scales it."
    ),
]
Scenario = Annotated[
    Path | None, _option("--scenario", "FILE.toml", "Settings kept in a file; flags override them.")
]
Days = Annotated[str | None, _option("--days", "N|DATE", "The length of the run, or its last date.")]
StartDate = Annotated[str | None, _option("--start-date", "DATE", "The date of day 0.")]
Every = Annotated[float | None, _option("--every", "DAYS", "The time between reports (default 1).")]
Step = Annotated[
    float | None, _option("--step", "DAYS", "A fixed step (RK4), or the step of stochastic runs.")
]
Tolerance = Annotated[float | None, _option("--tolerance", "X", "The solver's relative error per step.")]
Stochastic = Annotated[bool, _option("--stochastic", None, "Move whole people at random.")]
Runs = Annotated[int | None, _option("--runs", "N", "How many stochastic or drifting runs.")]
Seed = Annotated[int | None, _option("--seed", "K", "Makes the random draws repeatable.")]
Population = Annotated[
    float | None, _option("--population", "N", "People in a stochastic run of a model in shares.")
]
Drift = Annotated[
    list[str] | None,
    _option(
        "--drift",
        "NAME=SD",
        "Let a parameter drift, by this much a day in its logarithm. Add :every=DAYS, :tails=DF, :pull=DAYS, :level=X.",
    ),
]
Particles = Annotated[int | None, _option("--particles", "N", "How many particles a filter has.")]
Threads = Annotated[int | None, _option("--threads", "N", "How many threads (default: one per core).")]
By = Annotated[list[str] | None, _option("--by", "AXIS", "Keep outputs apart over this axis.")]
Keep = Annotated[
    list[str] | None, _option("--keep", "NAME", "Keep the trajectory of this output or compartment.")
]
Out = Annotated[
    Path | None, _option("--out", "FILE", "Where to write the result; the ending picks the format.")
]
Plot = Annotated[Path | None, _option("--plot", "FILE", "Where to draw it (.png, .svg or .pdf).")]


def loaded(
    model: str, settings: list[str] | None, scenario: Path | None, **flags: Any
) -> tuple["Model", dict[str, Any], dict[str, Any]]:
    """The model, its settings, and the run options: the scenario's, overridden by the flags that were given."""
    from riskloop.loading import load_scenario

    built, chosen, options = load_scenario(model, scenario, settings_from(settings))
    return built, chosen, _overridden(options, scenario, flags)


def loaded_or_fitted(
    model: str, settings: list[str] | None, scenario: Path | None, **flags: Any
) -> tuple["Model | Fit", dict[str, Any], dict[str, Any]]:
    """As `loaded`, but a folder is opened as a saved fit."""
    if not (Path(model) / "posterior.nc").is_file() and Path(model).suffix.lower() != ".nc":
        return loaded(model, settings, scenario, **flags)
    from riskloop.exchange.scenario import read_scenario, with_files_read
    from riskloop.inference.fits import open_fit

    fit = open_fit(model)
    in_file, options = ({}, {}) if scenario is None else read_scenario(scenario)
    chosen = with_files_read(fit.model, in_file | settings_from(settings))
    return fit, chosen, _overridden(options, scenario, flags)


def _overridden(options: dict[str, Any], scenario: Path | None, flags: dict[str, Any]) -> dict[str, Any]:
    if "scenarios" in options and "scenarios" not in flags:
        raise RiskloopError(f"'{scenario}' holds named scenarios, which only `riskloop sweep` runs.")
    given = {name: value for name, value in flags.items() if value is not None and value is not False}
    set_by_scenario(options.keys() - given.keys())
    return options | given


def pairs(texts: list[str] | None, flag: str, form: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise RiskloopError(f"{flag} takes {form}, not '{text}'.")
        if name in found:
            raise RiskloopError(f"{flag} names '{name}' twice.")
        found[name] = value
    return found


def drifts_from(texts: list[str] | None) -> dict[str, str] | None:
    return pairs(texts, "--drift", "NAME=SD") or None


def settings_from(texts: list[str] | None, flag: str = "--set") -> dict[str, Any]:
    from riskloop.exchange.scenario import setting_from_plain

    return {
        name: setting_from_plain(name, value_of(text))
        for name, text in pairs(texts, flag, "NAME=VALUE").items()
    }


def value_of(text: str) -> Any:
    """A value as a scenario file would spell it; or a plain number, a fraction, a list without brackets, a word."""
    for spelling in (text, f"[{text}]") if ", " in text or text.count(",") > 1 or "." in text else (text,):
        try:
            return tomllib.loads(f"value = {spelling}")["value"]
        except tomllib.TOMLDecodeError:
            numerator, slash, denominator = text.partition("/")
            try:
                return float(numerator) / float(denominator if slash else 1)
            except (ValueError, ZeroDivisionError):
                continue
    return text.strip()


def values_of(name: str, text: str) -> Any:
    """START:STOP:COUNT, with :log after it for logarithmic spacing; or a,b,c."""
    import numpy as np

    if ":" not in text:
        return [value_of(part.strip()) for part in text.split(",")]
    parts = text.split(":")
    logarithmic = parts[-1].strip().lower() == "log"
    numbers = [value_of(part.strip()) for part in parts[: len(parts) - logarithmic]]
    are_dates = len(parts) == 3 and [type(end) for end in numbers[:2]] == [dt.date, dt.date]
    if are_dates:
        numbers[:2] = 0, (numbers[1] - numbers[0]).days
    if len(numbers) != 3 or not all(
        isinstance(number, int | float) and math.isfinite(number) for number in numbers
    ):
        raise RiskloopError(
            f"--vary {name} takes START:STOP:COUNT, START:STOP:COUNT:log or a,b,c, not '{text}'."
        )
    start, stop, count = numbers
    if count % 1 or not 1 <= count <= MOST_VALUES:
        raise RiskloopError(
            f"The last number in --vary {name}={text} is how many values: 1 to {MOST_VALUES:,}."
        )
    if logarithmic and not (start > 0 and stop > 0):
        raise RiskloopError(f"The logarithmic range of '{name}' needs both its ends above 0.")
    values = (np.geomspace if logarithmic else np.linspace)(start, stop, int(count))
    if not are_dates:
        return values
    if stop % max(count - 1, 1):
        raise RiskloopError(
            f"--vary {name}={text} falls between dates: {abs(stop)} days do not divide into {count - 1:g} equal parts."
        )
    return np.datetime64(parts[0].strip()) + values.round().astype("timedelta64[D]")
