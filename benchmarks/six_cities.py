"""The three behaviour models of Gozzi, Perra and Vespignani (2025), and one without, on weekly deaths in six cities.

FOLDER holds a folder per city, as in the data/ folder of the authors' repository ngozzi/covid-behavior-models.

    python benchmarks/six_cities.py FOLDER --out DIR [--city london] [--independent]

The set-up is the one for real data: errors that are correlated, and R0 drifting in the forecasts.
"""

import argparse
import time
import warnings
from pathlib import Path

import pandas as pd

import riskloop as rl

# The authors' windows in 2020, and where each city lies.
CITIES = {
    "london": ("03-08", "07-05", "north"),
    "madrid": ("03-01", "07-12", "north"),
    "new_york": ("03-08", "08-02", "north"),
    "chicago": ("03-15", "09-13", "north"),
    "bogota": ("04-28", "11-01", "tropics"),
    "santiago": ("03-29", "11-01", "south"),
}
FREE = {
    "r0": (1, 8),
    "seeds": (1, 100_000, "log"),
    "reported_share": (0.1, 1),
    "death_delay": (5, 25),
    "death_sensitivity": (1e-4, 1, "log"),
    "relax_rate": (1e-3, 1, "log"),
    "cautious_risk": (0, 1),
    "half_daily_deaths": (0.1, 1000, "log"),
}


def compared(folder: Path, first: str, last: str, hemisphere: str, independent: bool, threads: int | None):
    place = {
        "population": folder / "pop_data_Nk.csv",
        "contacts": folder / "contact_matrix.npz",
        "hemisphere": hemisphere,
        "start_date": (pd.Timestamp(first) - pd.Timedelta(weeks=5)).date(),
    }
    models = {
        "no-behaviour": rl.load("mobility-driven", **place),
        "mobility-driven": rl.load("mobility-driven", mobility=folder / "google_mobility_data.csv", **place),
        "cautious-class": rl.load("cautious-class", **place),
        "damped-transmission": rl.load("damped-transmission", **place),
    }
    for model in models.values():
        model.resolution = 1  # with steps of a day, three times as fast, and weekly deaths move by about 0.1%
    return rl.compare(
        models,
        data=rl.read_series(folder / "epi_data.csv", column="new_deaths", weekly=True),
        observe="daily_deaths",
        free=FREE | ({} if independent else {"daily_deaths.correlation": (0, 1)}),
        first=first,
        last=last,
        ahead=28,
        hold="mobility",
        drift=None if independent else {"r0": 0.04},
        step=1,
        threads=threads,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--city", action="append", choices=CITIES)
    parser.add_argument(
        "--independent", action="store_true", help="the default set-up: independent errors, and no drift"
    )
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rl.RiskloopWarning)  # each fit's summary.txt has its notes
    tables = {}
    for city in arguments.city or CITIES:
        first, last, hemisphere = CITIES[city]
        window = f"2020-{first}", f"2020-{last}"
        result = compared(
            arguments.folder / city, *window, hemisphere, arguments.independent, arguments.threads
        )
        tables[city] = result.table.assign(
            fits_converged=pd.Series(
                {
                    name: result.fits[name].converged + test.scores.groupby("origin")["converged"].all().sum()
                    for name, test in result.backtests.items()
                }
            )
        )
        result.save(arguments.out / city)
        print(f"{city}, after {time.process_time():.0f} s of CPU\n{result}\n", flush=True)
        rl.save_figure(rl.plot_comparison(result), arguments.out / city / "comparison.png", dpi=90)
    by_model = pd.concat(tables).groupby("model")
    print(by_model.agg({"fits_converged": "sum", "coverage_95": "mean", "relative_wis": "mean"}))


if __name__ == "__main__":
    main()
