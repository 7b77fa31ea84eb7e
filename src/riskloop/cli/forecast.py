"""riskloop forecast"""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from riskloop.cli import options as o
from riskloop.cli.fit_options import option
from riskloop.cli.terminal import printing_afterwards, progress_bar
from riskloop.errors import RiskloopError, listing
from riskloop.files.writing import check_writable

if TYPE_CHECKING:
    from riskloop.language.model import Model

Saved = Annotated[
    list[Path],
    typer.Argument(
        metavar="FIT...", help="The folder that `riskloop fit` or `track` wrote. Several are pooled."
    ),
]
Days = Annotated[str, option("--days", "N|DATE", "How many days after the data, or the last date (28).")]
Since = Annotated[
    str | None, option("--since", "DATE|start", "When the settings take hold; by default, after the data.")
]
Draws = Annotated[int | None, option("--draws", "N", "How many draws of the posterior to run (1000).")]
Table = Annotated[Path | None, option("--out", "FILE", "The hubverse table, as .csv or .parquet.")]
Reference = Annotated[
    str | None,
    option("--reference-date", "DATE", "Where horizons count from; by default, the data's last date."),
]
Target = Annotated[
    list[str] | None,
    option("--target", "[OUTPUT=]NAME", "The hub's name for an output. Others are left out."),
]
Location = Annotated[
    str | None, option("--location", "CODE", "The hub's code for the place, if there is one.")
]
Samples = Annotated[int, option("--samples", "N", "Add so many sample paths for each place.")]
Versions = Annotated[
    list[Path] | None,
    option(
        "--versions", "FILE", "For a back-test: the data as they stood, with as_of. One, or one per output."
    ),
]
Averted = Annotated[
    Path | None, option("--averted", "FILE.csv", "Baseline less what-if, with 95% intervals.")
]
Backtest = Annotated[
    bool,
    typer.Option("--backtest", help="Score forecasts from earlier dates instead; --out takes the scores."),
]
Origins = Annotated[
    str | None,
    option("--origins", "N|DATE,DATE", "Where back-tests forecast from: how many (3), or the dates."),
]
Hold = Annotated[
    list[str] | None,
    option("--hold", "NAME", "A schedule whose future a back-test must not see, such as mobility."),
]


def forecast(
    fits: Saved,
    days: Days = "28",
    settings: o.Set = None,
    scenario: o.Scenario = None,
    since: Since = None,
    drift: o.Drift = None,
    keep: o.Keep = None,
    draws: Draws = None,
    out: Table = None,
    reference_date: Reference = None,
    target: Target = None,
    location: Location = None,
    samples: Samples = 0,
    averted: Averted = None,
    plot: o.Plot = None,
    backtest: Backtest = False,
    origins: Origins = None,
    hold: Hold = None,
    versions: Versions = None,
    threads: o.Threads = None,
) -> None:
    """Forecast from a saved fit or track. With --set, compare a what-if with it on the same draws."""
    import riskloop as rl
    from riskloop.forecasting.hub_tables import check_table_path
    from riskloop.plots.saving import FIGURE_ENDINGS
    from riskloop.results.saving import write_table

    for path, endings in ((out if backtest else None, [".csv"]), (averted, [".csv"]), (plot, FIGURE_ENDINGS)):
        if path:
            check_writable(path, endings)
    if out:
        check_table_path(out)
    for_hubs = (reference_date, target, location, samples)
    if backtest and any((settings, scenario, since, keep, draws, averted, fits[1:], *for_hubs)):
        raise RiskloopError(
            "--backtest goes with one fit, and --days, --origins, --hold, --drift, --versions, --out and --plot."
        )
    if not backtest and (origins or hold or versions):
        raise RiskloopError("--origins, --hold and --versions are for back-tests. Add --backtest.")
    if averted and not (settings or scenario):
        raise RiskloopError("--averted needs a what-if. Give one with --set or --scenario.")
    if not out and (target or location or samples):
        raise RiskloopError("--target, --location and --samples shape the table. Add --out.")
    saved, naming = [_opened(path) for path in fits], {}
    result: Any
    if backtest:
        with progress_bar("Fitting") as progress:
            chosen = {
                "origins": origins_from(origins),
                "hold": hold or (),
                "drift": o.drifts_from(drift),
                "versions": _by_output(versions, saved[0]),
            }
            result = rl.backtest(
                saved[0], days=o.value_of(days), threads=threads, progress=progress, **chosen
            )
    else:
        more: dict[str, Any] = {
            "days": days,
            "since": since,
            "drift": o.drifts_from(drift),
            "keep": keep or (),
            "reference_date": reference_date,
        }
        more |= {"threads": threads} | ({} if draws is None else {"draws": draws})
        made = [rl.forecast(one, _changes(one.model, settings, scenario), **more) for one in saved]
        result = rl.pool(made) if made[1:] else made[0]
        is_bare = target and len(target) == 1 and "=" not in target[0]
        names = target[0] if target and is_bare else o.pairs(target, "--target", "OUTPUT=NAME") or None
        naming = {"target": names, "location": location, "samples": samples}
    with printing_afterwards(lambda: print(result)):
        if out:
            result.save(out, **naming)
        if averted:
            write_table(result.averted.reset_index(), averted)
        if plot:
            rl.save_figure((rl.plot_backtest if backtest else rl.plot_forecast)(result), plot)
    for path in filter(None, (out, averted, plot)):
        print(f"Wrote {path}")


def _opened(path: Path) -> Any:
    import riskloop as rl
    from riskloop.inference.storage import FILE_NAME
    from riskloop.inference.tracking import SAVED_NAMES

    tracks = [name for name in SAVED_NAMES if (path / name).is_file()]
    if tracks and (path / FILE_NAME).is_file():
        raise RiskloopError(
            f"'{path}' holds both a fit and a track. Name the {FILE_NAME} or the {tracks[0]} in it."
        )
    return rl.open_track(path) if tracks or path.name in SAVED_NAMES else rl.open_fit(path)


def _by_output(files: list[Path] | None, saved: Any) -> Any:
    if not files or len(files) == 1:
        return files[0] if files else None
    some = next(iter(saved.values())) if isinstance(saved, Mapping) else saved
    outputs = [observed.output for observed in some._problem.observations]
    if len(files) != len(outputs):
        raise RiskloopError(
            f"Give one --versions for all outputs, or one for each of {listing(outputs)}, in order."
        )
    return dict(zip(outputs, files, strict=True))


def origins_from(text: str | None) -> Any:
    return 3 if text is None else int(text) if text.strip().isdecimal() else text.split(",")


def _changes(model: "Model", settings: list[str] | None, scenario: Path | None) -> dict[str, Any]:
    from riskloop.exchange.scenario import names_a_data_file, read_for, read_scenario

    changes, options = ({}, {}) if scenario is None else read_scenario(scenario)
    if options:
        raise RiskloopError(f"A forecast runs as its fit did, so '{scenario}' cannot have a [run] table.")
    changes |= o.settings_from(settings)
    for name, value in changes.items():
        parameter = model.parameters.get(name)
        if parameter and not parameter.choices and names_a_data_file(value):
            changes[name] = read_for(parameter, value)
    return changes
