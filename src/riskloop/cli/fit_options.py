"""What `fit`, `track` and `compare` share: the data, what is free, and how hard to try."""

import inspect
import sys
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from riskloop.cli import data_options as d
from riskloop.cli import options as o
from riskloop.errors import RiskloopError
from riskloop.files.writing import make_folder

if TYPE_CHECKING:
    from riskloop.language.model import Model

_RUNNING_TOTALS = ":cumulative"
_READING = "where sum count sheet week_dated date_column date_format decimal missing encoding"


def option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


@dataclass
class FitOptions:
    data: Annotated[
        list[str] | None, option("--data", "FILE", "The data; or one file for each --observe.")
    ] = None
    observe: Annotated[
        list[str] | None,
        option(
            "--observe", "OUTPUT=COLUMN", "What a column measures. COLUMN:cumulative holds running totals."
        ),
    ] = None
    free: Annotated[
        list[str] | None,
        option(
            "--free",
            "NAME=LOW:HIGH",
            "What to fit. Add :log for log-uniform, or give a prior: 'normal(3,1)'.",
        ),
    ] = None
    first: Annotated[str | None, option("--from", "DATE", "The first date of the data to use.")] = None
    last: Annotated[str | None, option("--to", "DATE", "The last one.")] = None
    out: Annotated[Path | None, option("--out", "DIR", "The folder for the results.")] = None
    settings: o.Set = None
    scenario: o.Scenario = None
    errors: Annotated[
        str | None,
        option(
            "--errors",
            "NAME",
            "negative-binomial (the default for counts), poisson, log-normal, normal or student-t.",
        ),
    ] = None
    changing: Annotated[
        list[str] | None, option("--changing", "NAME=DAYS", "Give a free parameter a new level this often.")
    ] = None
    smooth: Annotated[
        list[str] | None,
        option("--smooth", "NAME=SD", "How far the log of a level strays from the one before."),
    ] = None
    start_date: o.StartDate = None
    days: o.Days = None
    step: o.Step = None
    tolerance: o.Tolerance = None
    method: Annotated[
        str | None,
        option("--method", "NAME", "auto (the default), smc or nuts; prior shows what the priors predict."),
    ] = None
    seed: o.Seed = None
    most_steps: Annotated[int | None, option("--most-steps", "N", "Where sampling gives up (5000).")] = None
    rhat: Annotated[float | None, option("--rhat", "X", "The R-hat at which sampling is done (1.01).")] = None
    threads: o.Threads = None
    column: Annotated[str | None, option("--column", "NAME", "The column, if --observe names none.")] = None
    where: d.Where = None
    sum: d.Sum = False
    count: d.Count = False
    sheet: d.Sheet = None
    cumulative: d.Cumulative = False
    corrections: d.Corrections = "keep"
    weekly: d.Weekly = False
    week_ends: d.WeekEnds = None
    week_dated: d.WeekDated = None
    date_column: d.DateColumn = None
    date_format: d.DateFormat = None
    decimal: d.Decimal = None
    missing: d.Missing = None
    encoding: d.Encoding = None

    @property
    def flags(self) -> dict[str, Any]:
        """Those that override a scenario's options."""
        names = ("start_date", "days", "step", "tolerance", "method", "seed", "most_steps", "rhat")
        return {name: getattr(self, name) for name in names}

    def keywords(
        self, model: "Model", settings: Mapping[str, Any], each: str | None = None
    ) -> dict[str, Any]:
        """The rest, as `rl.fit` takes them. The files are read here, and split by `each` if that is given."""
        if not self.data or not self.observe:
            raise RiskloopError("Say what to fit to, as in --data FILE --observe OUTPUT=COLUMN.")
        if len(self.data) not in (1, len(self.observe)):
            raise RiskloopError("Give one --data for all outputs, or one for each --observe, in their order.")
        data, observe = self._read(model, settings, self.data, self.observe, each)
        return {
            "data": data,
            "observe": observe,
            "free": o.pairs(self.free, "--free", "NAME=LOW:HIGH"),
            "changing": _numbers(self.changing, "--changing", "NAME=DAYS"),
            "smooth": _numbers(self.smooth, "--smooth", "NAME=SD"),
            **{name: getattr(self, name) for name in ("errors", "first", "last", "threads")},
        }

    def _read(
        self,
        model: "Model",
        settings: Mapping[str, Any],
        files: list[str],
        observe: list[str],
        each: str | None,
    ) -> tuple[dict[str, Any], dict[str, str]]:
        from riskloop.data.series import read_series
        from riskloop.inference.observation.checking import kinds_of

        named = o.pairs(
            [text if "=" in text else f"{text}=?" for text in observe], "--observe", "OUTPUT=COLUMN"
        )
        kinds = kinds_of(model, settings, list(named))
        if (self.cumulative or self.weekly) and set(kinds.values()) == {"level"}:
            raise RiskloopError(
                f"--cumulative and --weekly make counts, but '{next(iter(named))}' is a level, such as beds in use."
            )
        data, columns = {}, {}
        for place, (output, text) in enumerate(named.items()):
            column = self.column if text == "?" else text.removesuffix(_RUNNING_TOTALS)
            counted = kinds[output] != "level"
            cumulative = text.endswith(_RUNNING_TOTALS) or (self.cumulative and counted)
            series = read_series(
                files[place % len(files)],
                column=column,
                by=each,
                cumulative=cumulative,
                corrections=cast(Any, self.corrections if cumulative or len(named) == 1 else "keep"),
                weekly=self.weekly and counted,
                week_ends=cast(Any, self.week_ends if counted else None),
                **{name: getattr(self, name) for name in _READING.split()},
            )
            name = str(column or getattr(series, "name", None) or output)
            columns[output] = f"{name} ({output})" if name in data else name
            data[columns[output]] = series
        return data, columns


def _numbers(texts: list[str] | None, flag: str, form: str) -> dict[str, Any]:
    return {name: o.value_of(text) for name, text in o.pairs(texts, flag, form).items()}


def with_fit_options(command: Callable[..., None], without: Collection[str] = ()) -> Callable[..., None]:
    """Gives a command the flags of `FitOptions`, which it takes gathered as its first argument."""
    own = list(inspect.signature(command).parameters.values())[1:]
    shared = [one for one in inspect.signature(FitOptions).parameters.values() if one.name not in without]
    parameters = [own[0], *shared, *own[1:]]

    def gathered(**given: Any) -> None:
        command(FitOptions(**{parameter.name: given.pop(parameter.name) for parameter in shared}), **given)

    gathered.__name__, gathered.__doc__ = command.__name__, command.__doc__
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return gathered


def print_summary(summary: str, notes: list[warnings.WarningMessage]) -> None:
    print(summary, flush=True)
    for note in notes:
        print(f"Warning: {note.message}", file=sys.stderr)


@contextmanager
def folder_for_results(folder: Path | None) -> Iterator[None]:
    """Checks the folder before the work, and leaves no empty one behind if the work fails."""
    new = folder is not None and not folder.exists()
    if folder:
        make_folder(folder)
    try:
        yield
    except BaseException:
        if folder and new:
            with suppress(OSError):
                folder.rmdir()
        raise
