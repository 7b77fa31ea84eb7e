"""How `run` and `sweep` hand over a result: as a file, a plot, or a short summary."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from riskloop.cli.terminal import print_table
from riskloop.data.files import check_writable

if TYPE_CHECKING:
    import xarray as xr


def check_destinations(out: Path | None, plot: Path | None) -> None:
    if out:
        from riskloop.analysis.saving import RESULT_ENDINGS

        check_writable(out, RESULT_ENDINGS)
    if plot:
        from riskloop.views.saving import FIGURE_ENDINGS

        check_writable(plot, FIGURE_ENDINGS)


def deliver(result: "xr.Dataset", out: Path | None, plot: Path | None, by: Sequence[str]) -> None:
    import riskloop as rl

    if out:
        rl.save_result(result, out, by=by)
        print(f"Wrote {out}")
    else:
        summarise(result, by)
    if plot:
        from riskloop.views.automatic import plot_result
        from riskloop.views.saving import save_figure

        save_figure(plot_result(result, by=by), plot)
        print(f"Wrote {plot}")


def summarise(result: "xr.Dataset", by: Sequence[str]) -> None:
    import json

    import riskloop as rl
    from riskloop.analysis.results import names_of_kind

    options, runs = json.loads(result.attrs["options"]), result["run_status"]
    several = f", {runs.size:,} runs" if runs.dims else ""
    seed = f", seed {options['seed']}" if "seed" in options else ""
    print(f"{result.attrs['model_name']}: {options['days']:,} days{several}{seed}")
    metrics = rl.totals(result, names_of_kind(result, "metric"))
    if runs.dims:
        spread = metrics if len(metrics) else rl.totals(result).isel(day=-1)
        rows = [(name, float(v.min()), float(v.median()), float(v.max())) for name, v in spread.items()]
        print_table([("metric" if len(metrics) else "on the last day", "lowest", "median", "highest"), *rows])
        return
    rows = []  # type: ignore[assignment]
    for name, values in rl.totals(result, by=by).items() if "day" in result.dims else ():
        split = [str(axis) for axis in values.dims if axis != "day"]
        groups = values.stack(group=split).transpose("group", "day") if split else [values]
        for curve in groups:
            label = f"{name}[{','.join(map(str, curve['group'].item()))}]" if split else name
            highest = curve.fillna(-float("inf")).argmax("day")
            rows.append((label, float(curve[-1]), float(curve[highest]), curve["day"][highest].item()))
    if rows:
        print_table([("output", "last day", "highest", "on day"), *rows])
    if len(metrics):
        print()
        print_table(
            [("metric", "value", ""), *((n, float(v), v.attrs.get("units", "")) for n, v in metrics.items())]
        )
