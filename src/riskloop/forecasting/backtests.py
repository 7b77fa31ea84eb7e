"""The result of a back-test: the scores of its forecasts, and their summaries."""

import math
import os

import numpy as np
import pandas as pd

from riskloop.errors import RiskloopError, listing, suggestion
from riskloop.expressions.arrays import Array
from riskloop.files.writing import check_writable
from riskloop.forecasting.forecasts import number_text
from riskloop.forecasting.scores import LEVELS
from riskloop.keywords import name_list
from riskloop.results.saving import write_table


class Backtest:
    """The scores of forecasts that were made from earlier dates, as `backtest` returns them.

    Example:
        >>> test.summary.index.tolist()
        ['cases']
    """

    def __init__(self, scores: pd.DataFrame, quantiles: Array) -> None:
        """`quantiles` run over (LEVELS, the rows of the scores)."""
        self._scores, self._quantiles = scores, quantiles

    @property
    def scores(self) -> pd.DataFrame:
        """A row per origin, target and date, and per place if there are many: the scores of model and persistence.

        `log_wis` is the score of log(1 + value).
        """
        return self._scores.copy()

    @property
    def summary(self) -> pd.DataFrame:
        """By target: the mean score and coverage of both. A `relative_wis` below 1 beats persistence."""
        return self.by()

    def by(self, *columns: str) -> pd.DataFrame:
        """Summarise the scores by target and by further columns.

        Args:
            *columns: Any of "horizon", "location" and "origin".

        Returns:
            A DataFrame with a row for each combination.

        Example:
            >>> len(test.by("horizon"))
            2
        """
        known = [name for name in ("horizon", "location", "origin") if name in self._scores]
        for name in (name for name in name_list("columns", columns) if name not in known):
            raise RiskloopError(f"The scores cannot be split by '{name}'. {suggestion(name, known)}")
        names = ["wis", "coverage_50", "coverage_95"]
        names += [*(f"persistence_{name}" for name in names), "log_wis", "persistence_log_wis"]
        groups = ["target", *dict.fromkeys(columns)]
        means = self._scores.groupby(groups, sort=bool(columns))[names].mean()
        means.insert(0, "relative_wis", means["wis"] / means["persistence_wis"])
        return means.assign(relative_log_wis=means["log_wis"] / means["persistence_log_wis"])

    @property
    def calibration(self) -> pd.DataFrame:
        """By target and horizon: how often the central interval of each nominal width held the value."""
        half, observed = len(LEVELS) // 2, self._scores["observed"].to_numpy()
        held = (self._quantiles[half - 1 :: -1] <= observed) & (observed <= self._quantiles[half + 1 :])
        widths = pd.Index(np.round(2 * LEVELS[half + 1 :] - 1, 2), name="width")
        return (
            pd.DataFrame(held.T, columns=widths)
            .groupby([self._scores["target"], self._scores["horizon"]])
            .mean()
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the scores as CSV.

        Args:
            path: The file.

        Example:
            >>> test.save("scores.csv")
        """
        write_table(self._scores, check_writable(path, [".csv"]))

    def __str__(self) -> str:
        origins = listing(np.unique(self._scores["origin"].dt.strftime("%Y-%m-%d")))
        tables = [self.summary.T.rename_axis(columns=None)]
        for name in ("horizon", "location"):
            if name in self._scores and 1 < self._scores[name].nunique() <= (
                8 if name == "horizon" else math.inf
            ):
                tables.append(
                    self.by(name)[["relative_wis", "relative_log_wis", "coverage_50", "coverage_95"]]
                )
        shown = "\n\n".join(table.to_string(float_format=number_text) for table in tables)
        return f"{len(self._scores):,} values forecast from {origins}\n{shown}"

    def __repr__(self) -> str:
        return f"<Backtest of {len(self._scores):,} values>"
