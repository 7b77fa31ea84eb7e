"""Long tables with a row for each place and date, their earlier versions, and tables of the places themselves."""

import warnings
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskloop.data.dates.cells import to_dates
from riskloop.data.dates.weeks import Evidence
from riskloop.data.formats.frames import cell_text
from riskloop.data.formats.opening import TableSource, opened, read_grid
from riskloop.data.series import read_series
from riskloop.data.tables.grid import distinct
from riskloop.data.tables.table import Table
from riskloop.data.tables.words import is_missing, plain
from riskloop.errors import RiskloopError, RiskloopWarning, listing, suggestion
from riskloop.expressions.arrays import Array

Dates = NDArray[np.datetime64]
# The usual names of a value's own date, and of the date on which it was known.
_DATE_NAMES, _VERSION_NAMES = ("date", "target_end_date"), ("as_of", "origin_date")
_UNLABELLED = "A row of the data has no date, or no '{}'. Is a code such as NA read as missing?"


class Versions(NamedTuple):
    """A row for each time that a value appeared or changed, by `dates` and then by `known`."""

    dates: Dates
    known: Dates
    values: Array

    def as_of(self, day: np.datetime64) -> tuple[Dates, Array]:
        """The series as it stood at the end of a day."""
        seen = (self.known <= day) & (self.dates <= day)
        dates, values = self.dates[seen], self.values[seen]
        latest = np.append(dates[1:] != dates[:-1], True)[: len(dates)]
        return dates[latest], values[latest]


def rows_by_place(table: Any, column: str, each: str) -> dict[str, tuple[Dates, Array]]:
    """From a long table; or from one with a column for each place, as `read_series(by=each)` returns it."""
    if not isinstance(table, pd.DataFrame):
        raise RiskloopError(
            f"The data of '{column}' must be a DataFrame with a row for each place and date, not {table!r:.60}."
        )
    if table.columns.name != each:
        table = table.reset_index() if each in table.index.names or table.index.dtype.kind == "M" else table
        for name in (name for name in (each, column) if name not in table):
            raise RiskloopError(f"The data have no column '{name}'. {suggestion(name, table)}")
        dated = [name for name, kind in table.dtypes.items() if kind.kind == "M"]
        if dated == ["date"] and table[column].dtype.kind in "fiu":
            return _of_typed_table(table, column, each)
        if (table[each].isna() & table[column].notna()).any():
            raise RiskloopError(_UNLABELLED.format(each))
        with warnings.catch_warnings():
            # Each place's gaps are told with that place.
            warnings.filterwarnings("ignore", ".* has (missing values|no row for)", RiskloopWarning)
            table = read_series(table, column=column, by=each)
    dates, found = _days(table.index), {}
    for label, series in table.items():
        values = series.to_numpy(float, na_value=np.nan)
        # Here a place that has no row looks like one whose row is blank, so only a blank end counts as blank.
        kept = ~np.isnan(values) | (np.cumsum(~np.isnan(values[::-1]))[::-1] == 0)
        found[cell_text(label)] = dates[kept], values[kept]
    return found


def _of_typed_table(table: pd.DataFrame, column: str, each: str) -> dict[str, tuple[Dates, Array]]:
    codes, labels = pd.factorize(table[each])
    dates, values = _days(table["date"]), table[column].to_numpy(float, na_value=np.nan)
    if (codes < 0).any() or np.isnat(dates).any():
        raise RiskloopError(_UNLABELLED.format(each))
    order = np.lexsort((dates, codes))
    parts = np.split(order, np.searchsorted(codes[order], np.arange(1, len(labels))))
    return {cell_text(label): (dates[rows], values[rows]) for label, rows in zip(labels, parts, strict=False)}


def _days(dates: Any) -> Dates:
    return pd.DatetimeIndex(dates).tz_localize(None).to_numpy().astype("datetime64[D]")


def _table(source: TableSource, names: Collection[str]) -> Table:
    """The rows under the first header that has one of these names."""
    grid, wanted = read_grid(opened(source)), set(map(plain, names))
    header = next((row for row in grid.headers if wanted & set(map(plain, grid.head[row]))), None)
    if header is None:
        name = next(iter(names))
        known = filter(None, grid.head[grid.headers[0]]) if grid.headers else ()
        raise RiskloopError(f"{grid.name} has no column '{name}'. {suggestion(name, known)}")
    table = Table.under(grid, header)
    table.check_width()
    return table.keep((grid.cells[table.rows] != "").any(axis=1))


def read_places(
    source: TableSource, each: str, numbers: Collection[str], choices: Collection[str]
) -> dict[str, dict[str, Any]]:
    """By place, its values in the columns that are named like these parameters. A blank cell gives NaN."""
    table = _table(source, [each])
    labels, titles = table.labels(table.column(each)), set(map(plain, table.names)) - {plain(each)}
    columns: dict[str, Any] = {}
    for name in (name for name in (*numbers, *choices) if plain(name) in titles):
        place = table.column(name)
        if name in numbers:
            columns[name] = table.grid.numbers(table.rows, [place])[:, 0].tolist()
        else:
            columns[name] = [np.nan if is_missing(cell) else cell for cell in table.labels(place)]
    if not columns:
        raise RiskloopError(
            f"No column of {table.grid.name} is named like a parameter. It has {listing(filter(None, table.names))}, "
            f"and the model has {listing([*numbers, *choices], 30)}."
        )
    for label in labels[pd.Series(labels).duplicated().to_numpy() & (labels != "")][:1]:
        raise RiskloopError(f"{table.grid.name} has two rows for '{label}'.")
    return {
        label: {name: column[row] for name, column in columns.items()}
        for row, label in enumerate(labels)
        if label
    }


def matched(labels: Iterable[str], known: Collection[str]) -> dict[str, str]:
    """The known spelling of each label, for a spreadsheet turns the code 06 into 6."""
    by_number: dict[int, list[str]] = {}
    for label in filter(str.isdecimal, known):
        by_number.setdefault(int(label), []).append(label)

    def spelling(label: str) -> str:
        alike = by_number.get(int(label), []) if label.isdecimal() and label not in known else []
        return alike[0] if len(alike) == 1 else label

    return {label: spelling(label) for label in labels}


def read_versions(source: TableSource, column: str, each: str | None) -> Mapping[str, Versions]:
    """By place; under "" if there are none."""
    table = _table(source, _VERSION_NAMES)
    titles = set(map(plain, table.names))
    places = [
        table.column(next((name for name in names if plain(name) in titles), names[0]))
        for names in (_DATE_NAMES, _VERSION_NAMES)
    ]
    # Both columns are read as one, so that either can show whether the day or the month comes first.
    codes, texts = distinct(table.grid.block(table.rows, places).ravel())
    found, _ = to_dates(texts, "date", f"the dates of {table.grid.name}", None, Evidence("", ""))
    days = np.array(found, "datetime64[D]")[codes].reshape(-1, 2)
    dated = ~np.isnat(days).any(axis=1)
    faulty = places[int(np.isnat(days[:, 1]).sum() > np.isnat(days[:, 0]).sum())]
    table = table.without_remarks(dated, faulty, [table.column(column)], "a date", "Correct it.")
    dates, known = days[dated].T
    values = table.grid.numbers(table.rows, [table.column(column)])[:, 0]
    codes, labels = table.distinct(table.column(each)) if each else (np.zeros(len(dates), int), [""])
    order = np.lexsort((known, dates, codes))
    keys = np.array([codes, dates.astype(int), known.astype(int)])[:, order]
    for row in order[1:][(np.diff(keys) == 0).all(axis=0) & (np.diff(np.nan_to_num(values[order])) != 0)][:1]:
        where = f" in '{labels[codes[row]]}'" if each else ""
        raise RiskloopError(f"{table.grid.name} has two values{where} for {dates[row]} as of {known[row]}.")
    parts = np.split(order, np.searchsorted(codes[order], np.arange(1, len(labels))))
    return {
        label: Versions(dates[rows], known[rows], values[rows])
        for label, rows in zip(labels, parts, strict=False)
    }
