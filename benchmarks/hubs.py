"""The forecasts of `report-awareness` from every origin of a forecast hub, each from the data as they stood then.

    python benchmarks/hubs.py FOLDER --out FILE.csv [--half tune|test] [--no-cases] [--set NAME=VALUE]

The folder has locations.csv (location, population) and truth_as_of.csv (location, date, origin_date, value), in which
a row stands from its origin on. It may have cases_as_of.csv, in the same form. If its name holds "flu" the counts are
influenza admissions, and otherwise COVID-19 deaths. The origins are the Saturdays from the first origin_date to the
last, and the horizons are 1 to 4 weeks.
"""

import argparse
import itertools
import math
import os
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pandas as pd

import riskloop as rl

WEEK = pd.Timedelta(weeks=1)
# The filter starts this long before the first origin.
RUN_UP = 26 * WEEK
# A revision is taken in if its week is no older than this, and if it changes the value by more than this share.
OLDEST_REVISION, LEAST_REVISION = 8 * WEEK, 0.02
# While no data come, as between seasons, one forecast of this length serves origin after origin.
LONG_FORECAST = 36 * WEEK


def read(path: Path) -> pd.DataFrame:
    dated = ["date", "origin_date"] if "as_of" in path.name else None
    blank = {"value": ["", "NA"]}
    return pd.read_csv(
        path, dtype={"location": str}, parse_dates=dated, keep_default_na=False, na_values=blank
    )


def news(versions: pd.DataFrame, output: str, origins: pd.DatetimeIndex) -> Iterator[pd.DataFrame]:
    """For each origin, the rows that became known since the one before."""
    known = versions[["origin_date", "date"]].max(axis=1)
    rows = versions.assign(turn=origins.searchsorted(known)).sort_values("origin_date", kind="stable")
    rows = rows[rows["date"] >= origins[0] - RUN_UP]
    is_revision = rows.duplicated(["location", "date"])
    rows = rows[(rows["turn"] == 0) | ~is_revision | (rows["origin_date"] - rows["date"] <= OLDEST_REVISION)]
    rows = rows.drop_duplicates(["turn", "location", "date"], keep="last")
    taken, is_news = {}, []
    for place, date, value in zip(
        rows["location"].tolist(), rows["date"].to_numpy(), rows["value"], strict=True
    ):
        is_news.append(not abs(value - taken.get((place, date), math.nan)) <= LEAST_REVISION * abs(value))
        if is_news[-1]:
            taken[place, date] = value
    rows = rows[is_news].sort_values("turn", kind="stable")
    edges = rows["turn"].searchsorted(range(len(origins) + 1))
    rows = rows[["location", "date", "value"]].rename(columns={"value": output})
    return (rows[start:stop] for start, stop in itertools.pairwise(edges))


def tracked(track: Callable, weeks: Iterator[dict[str, pd.DataFrame]]) -> Iterator[tuple[rl.Tracks, bool]]:
    """After each week's rows, by output: the tracks, and whether there were any rows."""
    now, seen = None, []
    for week in weeks:
        seen.append(week)
        data = {output: rows for output, rows in week.items() if len(rows)}
        if now is None or (data and (now.failed or set(week["reports"]["location"].tolist()) - set(now))):
            # At first, and for a place that joins late or has failed.
            whole = {output: pd.concat([past[output] for past in seen]) for output in week}
            latest = {o: rows.drop_duplicates(["location", "date"], keep="last") for o, rows in whole.items()}
            now = track(data=latest, resume=now)
        elif data:
            now = now.update(data)
        yield now, bool(data)


def forecasts(
    folder: Path,
    *,
    half: str = "all",
    cases: bool = True,
    settings: dict | None = None,
    every: int = 1,
    draws: int = 1000,
    **keywords,
) -> pd.DataFrame:
    """The quantiles from every so many origins. The keywords are those of `rl.track`."""
    places = read(folder / "locations.csv").sort_values("location")[["location", "population"]]
    places = {"all": places, "tune": places[::2], "test": places[1::2]}[half]
    files = {"reports": folder / "truth_as_of.csv", "cases": folder / "cases_as_of.csv"}
    if not (cases and files["cases"].exists()):
        del files["cases"]
    tables = {output: read(path) for output, path in files.items()}
    issued = tables["reports"]["origin_date"]
    origins = pd.date_range(issued.min(), issued.max(), freq="W-SAT")
    streams = [
        news(table[table["location"].isin(places["location"])], output, origins)
        for output, table in tables.items()
    ]
    settings = {"disease": "influenza" if "flu" in folder.resolve().name.lower() else "covid-19"} | (
        settings or {}
    )
    model = keywords.pop("model", None) or rl.load("report-awareness")
    keywords = {"step": 1, "observe": list(tables), "each": "location", "places": places} | keywords
    weeks = (dict(zip(tables, parts, strict=True)) for parts in zip(*streams, strict=True))
    heard, reach, found = origins[0], origins[0], []
    for turn, (now, has_news) in enumerate(tracked(partial(rl.track, model, settings, **keywords), weeks)):
        origin = origins[turn]
        if has_news:
            heard = reach = origin
        if turn % every == 0:
            if reach < origin + 4 * WEEK:
                reach = origin + (4 * WEEK if origin - heard <= WEEK else LONG_FORECAST)
                ahead = rl.forecast(now, days=reach, reference_date=origin, draws=draws)
                table = ahead.hub_table(target="reports")
            found.append(table)
    table = pd.concat(found, ignore_index=True)
    table["reference_date"] = origins[::every].repeat(list(map(len, found)))
    table["horizon"] = (table["target_end_date"] - table["reference_date"]) // WEEK
    return table[table["horizon"].between(1, 4)].reset_index(drop=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--half", choices=["all", "tune", "test"], default="all", help="by every second code")
    parser.add_argument("--no-cases", action="store_true", help="leave cases_as_of.csv out")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="such as feedback=0")
    parser.add_argument("--particles", type=int, default=4000)
    parser.add_argument("--draws", type=int, default=1000, help="of each forecast")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=1)
    given = parser.parse_args()
    pairs = (text.split("=", 1) for text in given.set)
    settings = {name: value if name == "disease" else float(value) for name, value in pairs}
    keywords = {name: getattr(given, name) for name in ("half", "particles", "draws", "seed", "threads")}
    warnings.filterwarnings("ignore", ".*Negative values")
    table = forecasts(given.folder, cases=not given.no_cases, settings=settings, **keywords)
    table.to_csv(given.out, index=False)
    print(f"Wrote {len(table):,} rows to {given.out} after {time.process_time():.1f} s of CPU time.")


if __name__ == "__main__":
    main()
