"""riskloop compare"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from riskloop.cli import options as o
from riskloop.cli.fit_options import FitOptions, folder_for_results, option, with_fit_options
from riskloop.cli.forecast import Hold, Origins, origins_from
from riskloop.cli.terminal import printing_afterwards, progress_bar
from riskloop.errors import RiskloopError, suggestion

if TYPE_CHECKING:
    from riskloop.language.model import Model

Models = Annotated[
    list[str],
    typer.Argument(metavar="MODEL MODEL...", help="Ready-made names, or .py files.", show_default=False),
]
Ahead = Annotated[
    int | None, option("--ahead", "DAYS", "How far each back-test forecasts (up to 28 by default).")
]


@with_fit_options
def compare(
    given: FitOptions,
    models: Models,
    ahead: Ahead = None,
    origins: Origins = None,
    hold: Hold = None,
    drift: o.Drift = None,
) -> None:
    """Rank models by how well they fit and forecast the same data.

    Whatever names a parameter goes to the models that have it. A model that is given no --free fits its main
    parameters that have finite bounds. --origins 0 leaves the back-tests out.
    """
    import riskloop as rl

    if len(models) < 2:
        raise RiskloopError("Name at least two models to compare.")
    with folder_for_results(given.out):
        candidates, options = _loaded(models, given)
        keywords = given.keywords(*next(iter(candidates.values())))
        with progress_bar("Fitting") as progress:
            result = rl.compare(
                candidates,
                ahead=ahead,
                origins=origins_from(origins),
                hold=hold or (),
                drift=o.drifts_from(drift),
                progress=progress,
                **keywords,
                **options,
            )
        with printing_afterwards(lambda: print(result)):
            if given.out:
                result.save(given.out)
                rl.save_figure(rl.plot_comparison(result), given.out / "comparison.png")
        if given.out:
            print(f"Wrote {given.out}: comparison.csv, comparison.png and a folder for each model")


def _loaded(
    names: list[str], given: FitOptions
) -> tuple[dict[str, tuple["Model", dict[str, Any]]], dict[str, Any]]:
    """Each model with the settings that concern it, and the options of all."""
    from riskloop.expressions.addresses import Address
    from riskloop.forecasting.comparison import distinct, parts_of

    entries, known, unused = [], set(), []
    for name in names:
        model, settings, options = o.loaded(name, given.settings, given.scenario, **given.flags)
        parts = parts_of(model)
        known |= {*parts, *model._structure}
        unused += [Address.parse(address).name for address in settings]
        entries.append(
            (
                model,
                {
                    address: value
                    for address, value in settings.items()
                    if Address.parse(address).name in parts
                },
            )
        )
    for name in unused:
        if name not in known:
            raise RiskloopError(f"None of the models has '{name}'. {suggestion(name, sorted(known))}")
    return dict(zip(distinct(model.name for model, _ in entries), entries, strict=True)), options
