"""Writing a result to a file, by its ending."""

import os
from collections.abc import Iterable
from pathlib import Path

import pandas as pd
import xarray as xr

from riskloop.analysis.results import axis_names, names_of_kind, totals
from riskloop.data.csv_text import as_text
from riskloop.data.files import check_writable, whole_file

RESULT_ENDINGS = (".csv", ".nc")


def save_result(result: xr.Dataset, path: str | os.PathLike[str], *, by: Iterable[str] = ()) -> None:
    """Write a result: all of it as netCDF (.nc), or a table (.csv).

    The table has a row per day with each output totalled over all axes but those in `by`; or, for a result
    without trajectories, a row per run with the varied parameters and then the metrics.
    """
    path = check_writable(path, RESULT_ENDINGS)
    if path.suffix.lower() == ".csv":
        write_table(as_table(result, by), path)
        return
    with whole_file(path) as scratch:
        result.to_netcdf(scratch, engine="h5netcdf")


def as_table(result: xr.Dataset, by: Iterable[str] = ()) -> pd.DataFrame:
    axes = axis_names(result)
    runs = [str(dimension) for dimension in result["run_status"].dims]
    varied = [
        str(name) for name, values in result.coords.items() if values.dims == ("point",) and name != "point"
    ]
    leading = [*varied, *(name for name in runs if name not in ("point", "run"))]
    if "day" in result.dims:
        values = totals(result, by=by).drop_vars("date", errors="ignore")
        leading += ["day", *(str(name) for name in ("run", *values.dims) if name in values.dims)]
        order = [*runs, *(str(name) for name in values.dims if name not in runs)]
    else:
        values = xr.Dataset(dict(_by_element(result, axes)), result["run_status"].coords)
        leading, order = leading + ["run"] * ("run" in runs), runs
    if not values.dims:
        return pd.DataFrame({name: [value.item()] for name, value in values.items()})
    table = values.to_dataframe([name for name in order if name in values.dims]).reset_index()
    return table[
        [name for name in dict.fromkeys([*leading, *values.data_vars]) if name in table and name != "point"]
    ]


def _by_element(result: xr.Dataset, axes: list[str]) -> Iterable[tuple[str, xr.DataArray]]:
    """Each metric, and one over axes as a column per element."""
    for name in names_of_kind(result, "metric"):
        over = [axis for axis in axes if axis in result[name].dims]
        if not over:
            yield name, result[name]
            continue
        for labels in pd.MultiIndex.from_product([result[axis].values for axis in over]):
            element = result[name].sel(dict(zip(over, labels, strict=True)), drop=True)
            yield f"{name}[{','.join(map(str, labels))}]", element


def write_table(table: pd.DataFrame, path: Path) -> None:
    """As CSV, in which labels stay text when a spreadsheet opens it."""
    worded = [
        name
        for name in table
        if not pd.api.types.is_numeric_dtype(table[name]) and table[name].dtype.kind != "M"
    ]
    table = table.assign(**{name: table[name].map(as_text, na_action="ignore") for name in worded})
    with whole_file(path) as scratch:
        table.rename(columns=as_text).to_csv(scratch, index=False, float_format="%.12g", lineterminator="\n")
