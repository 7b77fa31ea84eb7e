"""A forecast as a result: its draws, tables and summary."""

import datetime as dt
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from riskloop.errors import RiskloopError, listing
from riskloop.expressions.arrays import Array
from riskloop.expressions.dates import as_date
from riskloop.forecasting.hub_tables import (
    BASELINE,
    WHAT_IF,
    Paths,
    hub_table,
    write_hub_table,
)
from riskloop.inference.filtering.tracks import Track
from riskloop.inference.fits import Fit
from riskloop.inference.places.tracks import Tracks
from riskloop.inference.problem import Problem
from riskloop.results.running_quantiles import exact_quantiles

# By place, scenario and quantity: a value for each draw.
Outcomes = Mapping[tuple[str, str, str], Array]


class Forecast:
    """Draws from a posterior predictive distribution, made by `forecast` or `pool`. Its tables are copies.

    If it is of many places, each table has their `location` too.

    Example:
        >>> ahead.scenarios
        ['baseline']
    """

    def __init__(
        self,
        fit: Fit | Track | Tracks,
        paths: Sequence[Paths],
        outcomes: Outcomes,
        reference: np.datetime64,
        name: str,
    ) -> None:
        self._fit, self._paths, self._outcomes = fit, paths, outcomes
        self._reference, self._name = reference, name

    @property
    def fit(self) -> Any:
        """The `Fit`, `Track` or `Tracks` that it continues."""
        return self._fit

    @property
    def reference_date(self) -> dt.date:
        """The date from which horizons count: by default the last one of the data, even if its row is blank."""
        return as_date(self._reference, "The reference date")

    def _labelled(self, rows: Mapping[tuple[Any, ...], Array], *names: str) -> pd.DataFrame:
        """A place with fewer draws than another, as some of them failed, has NaN for the rest."""
        values = np.full((len(rows), max(map(len, rows.values()), default=0)), np.nan)
        for row, own in zip(values, rows.values(), strict=True):
            row[: len(own)] = own
        index = pd.MultiIndex.from_tuples(list(rows), names=["location", "scenario_id", *names])
        return pd.DataFrame(values, index if self._paths[0].place else index.droplevel("location"))

    @property
    def draws(self) -> pd.DataFrame:
        """What may be reported: a row per scenario, target and date, and a column per draw."""
        rows = {
            (one.place, one.scenario, one.target, date): values
            for one in self._paths
            for date, values in zip(pd.DatetimeIndex(one.dates), one.values, strict=True)
        }
        return self._labelled(rows, "target", "target_end_date")

    @property
    def outcomes(self) -> pd.DataFrame:
        """A row per scenario and quantity, with no reporting noise. Its columns are the same draws."""
        return self._labelled(dict(self._outcomes), "quantity")

    @property
    def scenarios(self) -> list[str]:
        """The names of its scenarios: "baseline" and, if settings were changed, "what-if"."""
        return list(dict.fromkeys(one.scenario for one in self._paths))

    @property
    def quantiles(self) -> pd.DataFrame:
        """The 23 quantiles of the forecast hubs, in the hubverse layout. `horizon` counts the target's periods."""
        return self.hub_table()

    def hub_table(
        self, *, target: str | Mapping[str, str] | None = None, location: str | None = None, samples: int = 0
    ) -> pd.DataFrame:
        """Arrange the quantiles, and any sample paths, as a forecast hub takes them.

        Args:
            target: The hub's name for the first observed output, or a dict of names by output. The other
                outputs are then left out.
            location: The hub's code for the place, if the forecast is of one.
            samples: How many paths to add for each place. Rows with the same `output_type_id` are one path.

        Returns:
            A DataFrame in the hubverse layout.

        Example:
            >>> table = ahead.hub_table(target="wk inc flu hosp", location="06")
            >>> table["horizon"].unique().tolist()
            [1, 2, 3, 4]
        """
        return hub_table(self._paths, self._reference, target, location, samples)

    @property
    def averted(self) -> pd.DataFrame:
        """By quantity: both scenarios' medians, and baseline less what-if in each draw, with its 95% interval."""
        if WHAT_IF not in self.scenarios:
            raise RiskloopError(
                "Nothing is averted without a what-if. Give rl.forecast the settings to change."
            )
        baseline, what_if = (
            self.outcomes.xs(scenario, level="scenario_id") for scenario in (BASELINE, WHAT_IF)
        )
        medians = {"baseline": baseline.median(axis=1), "what_if": what_if.median(axis=1)}
        averted = (baseline - what_if).mask(baseline == what_if, 0)  # as for two first days that never came
        return pd.DataFrame(medians).join(_intervals(averted, "averted"))

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        target: str | Mapping[str, str] | None = None,
        location: str | None = None,
        samples: int = 0,
    ) -> None:
        """Write the `hub_table` to a file.

        Args:
            path: The file, whose ending is `.csv` or `.parquet`.
            target: The hub's name for the target, as for `hub_table`.
            location: The hub's code for the place, as for `hub_table`.
            samples: How many sample paths to add, as for `hub_table`.

        Example:
            >>> ahead.save("forecast.csv", target="wk inc flu hosp")
        """
        write_hub_table(self.hub_table(target=target, location=location, samples=samples), path)

    def __str__(self) -> str:
        first = min(one.dates[0] for one in self._paths)
        last = max(one.dates[-1] for one in self._paths)
        after = self._reference if self._reference < first else end_of(self._fit)
        if WHAT_IF in self.scenarios:
            table = self.averted
        else:
            table = _intervals(self.outcomes.xs(BASELINE, level="scenario_id"), "median")
        if self._paths[0].place:
            table = table[~table.index.get_level_values("quantity").str.endswith("whole run")]
        shown = table.rename_axis([None] * table.index.nlevels).to_string(float_format=number_text)
        return f"{self._name} after {after} up to {last}, with 95% intervals\n{shown}"

    def __repr__(self) -> str:
        return f"<Forecast of '{self._name}' after {self.reference_date}: {listing(self.scenarios)}>"


def number_text(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _intervals(draws: pd.DataFrame, middle: str) -> pd.DataFrame:
    ends = exact_quantiles(draws.to_numpy(), np.array([0.5, 0.025, 0.975]), skip_missing=True)
    return pd.DataFrame(ends.T, draws.index, [middle, "lower", "upper"])


def problem_of(fit: object) -> Problem:
    if not isinstance(fit, Fit | Track):
        raise RiskloopError(f"Expected what rl.fit or rl.track returns, not {fit!r:.60}.")
    return fit._problem


def end_of(fit: object) -> np.datetime64:
    return fit._end if isinstance(fit, Tracks) else problem_of(fit).end
