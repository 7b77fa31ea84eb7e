"""The papers that can be reproduced, and a user's choice among their figures and observed series."""

import importlib
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

import riskloop as rl
from riskloop.errors import RiskloopError, listing, suggestion
from riskloop.papers.declaring import Item, Observed, Paper

# Each is declared as `paper` in the module of the same name.
PAPERS = ("perceived-severity", "risk-tolerance", "risk-memory", "rational-distancing")

# A file, or a series by date that has been read already.
Supplied: TypeAlias = str | os.PathLike[str] | pd.Series


def papers_named(name: str) -> list[Paper]:
    if name != "all" and name not in PAPERS:
        raise RiskloopError(f"There is no paper '{name}' to reproduce. {suggestion(name, [*PAPERS, 'all'])}")
    modules = (f"riskloop.papers.{one.replace('-', '_')}" for one in PAPERS if name in (one, "all"))
    return [importlib.import_module(module).paper for module in modules]


def in_order(paper: Paper) -> list[Item]:
    """The main text's figures and then the supplement's, each by number; tables last."""

    def place(item: Item) -> tuple[Any, ...]:
        number = re.match(r"(table-)?(\D*)(\d+)", item.id)
        return (bool(number[1]), 1, number[2], int(number[3])) if number else (False, 0, "", 0)

    return sorted(paper.items.values(), key=place)


def chosen_items(
    papers: Sequence[Paper], figures: Iterable[object] | str | int | None
) -> dict[str, list[Item]]:
    """By paper, the items that `figures` names, or all of them."""
    if figures is None:
        return {paper.name: in_order(paper) for paper in papers}
    wanted = {_key(one): one for one in ([figures] if isinstance(figures, str | int) else figures)}
    known = {_key(id) for paper in papers for id in paper.items}
    unknown = [f"'{one}'" for key, one in wanted.items() if key not in known]
    if unknown or not wanted:
        lists = (f"{paper.name} has: {', '.join(item.id for item in in_order(paper))}." for paper in papers)
        fault = f"There is no figure {listing(unknown)}." if unknown else "No figure is named."
        raise RiskloopError(" ".join([fault, *lists]))
    return {paper.name: [item for item in in_order(paper) if _key(item.id) in wanted] for paper in papers}


def _key(id: object) -> str:
    """'Fig. S8', 'figure-s8' and 'S8' are the same."""
    return re.sub(r"^fig(ure)?|[\s._-]", "", str(id).strip().casefold())


def read_observed(
    papers: Sequence[Paper], data: Mapping[str, Supplied] | Supplied | None
) -> dict[str, pd.Series]:
    """The user's series by name. One may go without its name where the papers take only one."""
    if data is None:
        return {}
    declared = {name: series for paper in papers for name, series in paper.series.items()}
    if not declared:
        raise RiskloopError(f"No figure of {listing(paper.name for paper in papers)} takes observed data.")
    if not isinstance(data, Mapping):
        if len(declared) > 1:
            raise RiskloopError(f"Say which series the data are, as NAME=FILE: {listing(declared)}.")
        data = dict.fromkeys(declared, data)
    for name in data:
        if name not in declared:
            raise RiskloopError(f"No figure takes a series '{name}'. {suggestion(name, declared)}")
    return {name: _read(name, supplied, declared[name]) for name, supplied in data.items()}


def _read(name: str, supplied: Supplied, declared: Observed) -> pd.Series:
    if isinstance(supplied, pd.Series | pd.DataFrame):
        if supplied.ndim > 1 or not isinstance(supplied.index, pd.DatetimeIndex):
            raise RiskloopError(f"'{name}' must be one series indexed by date, as rl.read_series gives.")
        return supplied
    try:
        return rl.read_series(supplied, **declared.reading)
    except RiskloopError as not_as_published:
        # The other layout that needs no options is the one that `riskloop read series` prints.
        try:
            return rl.read_series(supplied, column="value")
        except RiskloopError:
            raise RiskloopError(f"Cannot read '{name}' ({declared.about}). {not_as_published}") from None
