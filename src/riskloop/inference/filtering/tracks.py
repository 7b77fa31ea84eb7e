"""An outbreak as a particle filter followed it."""

import datetime as dt
import math
import os
import warnings
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from riskloop.errors import RiskloopError, RiskloopWarning, listing, option
from riskloop.files.writing import make_folder, whole_file
from riskloop.inference import diagnostics
from riskloop.inference.copies import copy_model
from riskloop.inference.filtering import bands, storage
from riskloop.inference.filtering.bootstrap import History, advice, least_ess, run_filter
from riskloop.inference.filtering.irregularities import irregularities, lost_track
from riskloop.inference.filtering.particles import Propagator
from riskloop.inference.filtering.problem import FilterProblem
from riskloop.inference.filtering.resampling import weighted_quantiles
from riskloop.inference.observation.checking import Data
from riskloop.inference.problem import Problem
from riskloop.keywords import check_progress, name_list
from riskloop.language.model import Model
from riskloop.results.running_quantiles import quantile_levels
from riskloop.results.saving import write_table
from riskloop.simulation.rows import Progress

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)


class Track:
    """An outbreak as a particle filter followed it, which `track` and `open_track` return.

    Print it for a summary. It never changes: it keeps its own copy of what it was given, and hands out copies.

    Example:
        >>> now.collapsed
        []
    """

    def __init__(
        self, problem: FilterProblem, history: History, threads: int | None = None, shared: int = 0
    ) -> None:
        """`shared` is how many of its stages come from an earlier track."""
        self._filter, self._history, self._threads, self._shared = problem, history, threads, shared
        self._known_bands: dict[object, tuple[xr.Dataset, xr.Dataset]] = {}

    @property
    def _problem(self) -> Problem:
        return self._filter.base

    @property
    def model(self) -> Model:
        """A copy of the model as it was tracked."""
        return copy_model(self._problem.model)

    @property
    def start_date(self) -> dt.date:
        """The date of day 0."""
        return self._problem.start_date

    @property
    def log_likelihood(self) -> float:
        """The estimated log probability of all the data, with its constants, and averaged over any priors."""
        return math.fsum(record.log_likelihood for record in self._history.records)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """By date: its part of the `log_likelihood`, the `ess`, and how many `particles` ran and `failed`."""
        names = ("log_likelihood", "ess", "particles", "failed")
        dates = pd.DatetimeIndex([self._filter.date(stage.day) for stage in self._filter.stages], name="date")
        return pd.DataFrame(
            {name: [getattr(r, name) for r in self._history.records] for name in names}, dates
        )

    @property
    def ess(self) -> pd.Series:
        """The effective sample size by date, once that date's data have been weighed."""
        return self.diagnostics["ess"]

    @property
    def collapsed(self) -> list[dt.date]:
        """The dates on which too few particles were left, even after the filter went back with more."""
        pairs = zip(self._filter.stages, self._history.records, strict=True)
        least = least_ess(self._filter)
        return [
            self.start_date + dt.timedelta(stage.day - 1) for stage, record in pairs if record.ess < least
        ]

    @property
    def estimates(self) -> pd.DataFrame:
        """By free or drifting parameter, on the last date: the median as `estimate`, and the 95% interval."""
        problem, latest = self._filter, self._history.latest
        cloud, levels = latest.cloud, np.array([0.5, 0.025, 0.975])
        values = bands.shown_values(problem, cloud.values) | {
            name: bands.current_value(problem, name, cloud.values, np.exp(log), cloud.day - 1)
            for name, log in cloud.logs.items()
        }
        rows = [weighted_quantiles(column, latest.weights, levels) for column in values.values()]
        return pd.DataFrame(rows, pd.Index(list(values), name="parameter"), ["estimate", "lower", "upper"])

    def filtered(
        self, keep: Iterable[str] | None = None, quantiles: Iterable[float] = QUANTILES
    ) -> xr.Dataset:
        """Bands for each date, given the data up to that date. The filter is run again to find them.

        Args:
            keep: Outputs, compartments, parameters that are free or drift, and "Rt". By default, all but the
                compartments. An output is totalled over its axes, and taken as the date begins.
            quantiles: The levels of the bands.

        Returns:
            A Dataset over `quantile` and `date`.

        Example:
            >>> now.filtered("Rt")["Rt"].dims
            ('quantile', 'date')
        """
        return self._bands(keep, quantiles)[0].copy(deep=True)

    def smoothed(
        self, keep: Iterable[str] | None = None, quantiles: Iterable[float] = QUANTILES
    ) -> xr.Dataset:
        """Bands for each date, given later data too.

        Args:
            keep: As for `filtered`.
            quantiles: The levels of the bands.

        Returns:
            A Dataset over `quantile` and `date`. Its coordinate `data_until` has the last data that each date's
            band rests on, which end where too few of that date's particles have descendants.

        Example:
            >>> now.smoothed("beta")["beta"].dims
            ('quantile', 'date')
        """
        return self._bands(keep, quantiles)[1].copy(deep=True)

    def _bands(self, keep: Iterable[str] | None, quantiles: Iterable[float]) -> tuple[xr.Dataset, xr.Dataset]:
        if keep is None:
            return self._bands_with_rt(bands.usual_names(self._filter), quantiles)
        names = list(dict.fromkeys(name_list("keep", keep)))
        if not names:
            raise RiskloopError(f"{option('keep')} names nothing to find bands for.")
        levels = quantile_levels(quantiles)
        key = (tuple(names), tuple(levels))
        if key not in self._known_bands:
            self._known_bands[key] = bands.bands(
                self._filter, self._history.records, names, levels, self._threads
            )
        return self._known_bands[key]

    def _bands_with_rt(
        self, names: list[str], quantiles: Iterable[float] = QUANTILES
    ) -> tuple[xr.Dataset, xr.Dataset]:
        """With Rt as well, if the model has one."""
        levels, refusal = quantile_levels(quantiles), None
        if bands.has_rt(self._filter):
            try:
                return self._bands([*names, bands.RT], levels)
            except RiskloopError as error:
                refusal = error
        found = self._bands(names, levels) if names else (xr.Dataset(), xr.Dataset())
        if refusal:
            warnings.warn(f"Rt is left out. {refusal}", RiskloopWarning, stacklevel=4)
        return found

    @property
    def fitted(self) -> pd.DataFrame:
        """By `output` and `date`: the `observed` and `expected` value, and 95% bands for observed values.

        `lower` and `upper` are given the data up to that date. `predicted`, with
        `predicted_lower` and `predicted_upper`, is given only earlier data. `outlier` is the chance that it is one.
        """
        return self._fitted.copy()

    @cached_property
    def _fitted(self) -> pd.DataFrame:
        return bands.fitted_table(self._filter, self._history.records, self._threads)

    @property
    def misfit(self) -> pd.DataFrame:
        """As for a fit, but of the predictions one date ahead: `rms_log_error`, `coverage_95`, `autocorrelation`."""
        table = self._fitted
        ahead = {"expected": "predicted", "lower": "predicted_lower", "upper": "predicted_upper"}
        return diagnostics.misfit(table.assign(**{name: table[source] for name, source in ahead.items()}))

    @property
    def irregularities(self) -> pd.DataFrame:
        """By `output` and `date`: the `kind` of each irregular `value`, and the `action` that was taken on it."""
        return irregularities(self._filter, self._history.records, self._problem.end)

    @property
    def notes(self) -> list[str]:
        """All that casts doubt on the result, in plain sentences."""
        return list(self._notes())

    def _new_notes(self) -> Iterator[str]:
        return self._notes(self._shared)

    def _notes(self, since: int = 0) -> Iterator[str]:
        """On the stages from this one on."""
        problem, records = self._filter, self._history.records[since:]
        dated = [
            (problem.date(s.day), record) for s, record in zip(problem.stages[since:], records, strict=True)
        ]
        if few := [(date, record.ess) for date, record in dated if record.ess < least_ess(problem)]:
            yield (
                f"The particles collapsed on {listing((date for date, _ in few), 5)}, to an effective sample size of "
                f"{min(ess for _, ess in few):.1f}. The log-likelihood, and the bands from then on, are not to be "
                f"relied on. {advice(problem)}"
            )
        for output, date in lost_track(problem, self._history.records).items():
            yield (
                f"Every value of '{output}' since {date} was taken for an outlier, so the filter has lost track of "
                f"it. Check the data and the population, or let parameters drift more ({option('drift', ...)})."
            )
        for observed in () if since else problem.base.observations:
            yield from diagnostics.weekday_notes(observed)
        for output, values in problem.negative.items():
            done = str(problem.date(problem.stages[since - 1].day)) if since else ""
            if dates := [date for date in values if date > done]:
                yield f"Negative values of '{output}' were skipped, on {listing(dates, 5)}."
        if failures := [date for date, record in dated if record.failed]:
            yield (
                f"{sum(record.failed for record in records):,} runs of particles failed, the first by {failures[0]}, "
                "and count as impossible. Narrow the priors or the drift to values at which the model runs."
            )

    def update(self, data: Data, *, threads: int | None = None, progress: Progress | None = None) -> "Track":
        """Take in new and revised data. The filter goes on from before the first date that changed.

        Args:
            data: As for `track`: the whole series, or only its new part. A value replaces that of the same
                date, and a NaN withdraws it. Dates before the first one tracked are left out.
            threads: How many threads run the model; by default, as many as before.
            progress: Called with the dates done and their number.

        Returns:
            A new `Track`. This one stays as it is.

        Example:
            >>> later = now.update(next_week)
            >>> len(later.ess) - len(now.ess)
            1
        """
        check_progress(progress)
        result = self._continued(self._filter.updated(self._filter.rows_of(data)), threads, progress)
        for note in result._new_notes():
            warnings.warn(note, RiskloopWarning, stacklevel=2)
        return result

    def _continued(
        self, problem: FilterProblem, threads: int | None, progress: Progress | None = None
    ) -> "Track":
        """The track of a problem that differs from this one's in its data alone."""
        threads = self._threads if threads is None else threads
        _, history = self._task(problem)
        return Track(
            problem,
            run_filter(Propagator(problem, threads), history, progress),
            threads,
            len(history.records),
        )

    def _task(self, problem: FilterProblem) -> tuple[FilterProblem, History]:
        """Such a problem, with as much of this history as holds for it."""
        return problem, self._history.unaffected(self._stages_shared(problem), problem.particles)

    def _stages_shared(self, problem: FilterProblem) -> int:
        if any(problem.base.given[name] != self._problem.given[name] for name in problem.first_counts):
            return 0
        same = [ours == theirs for ours, theirs in zip(self._filter.stages, problem.stages, strict=False)]
        return [*same, False].index(False)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write estimates.csv, diagnostics.csv, summary.txt and particles.nc, which is all that `open_track` needs.

        Args:
            folder: The folder to write to.

        Example:
            >>> now.save("this-week")
        """
        folder = make_folder(folder)
        storage.write_track(folder / storage.FILE_NAME, self._filter, self._history)
        write_table(self.estimates.reset_index(), folder / "estimates.csv")
        write_table(self.diagnostics.reset_index(), folder / "diagnostics.csv")
        with whole_file(folder / "summary.txt") as scratch:
            scratch.write_text("\n\n".join([self.summary, *self.notes]) + "\n", encoding="utf-8")

    @property
    def summary(self) -> str:
        """How the data were read, how the particles fared, and the estimates on the last date, as text."""
        problem, table = self._filter, self.diagnostics
        lines = [
            f"{problem.base.model.name} from {self.start_date}: {problem.particles:,} particles, seed {problem.seed}, "
            f"log-likelihood {self.log_likelihood:.2f}"
        ]
        odd = self.irregularities
        for observed in problem.base.observations:
            lines += [
                f"{observed.output} follows '{observed.column}' as {observed.description}, "
                f"with {observed.errors} errors",
                f"  {len(observed.dates):,} values from {observed.dates[0]} to {observed.dates[-1]}",
            ]
            for (kind, action), part in odd[odd["output"] == observed.output].groupby(["kind", "action"]):
                lines.append(f"  {kind} ({action}): {listing(part['date'].dt.strftime('%Y-%m-%d'), 6)}")
        if self._shared:
            lines.append(f"It went on from an earlier track, after {table.index[self._shared - 1]:%Y-%m-%d}.")
        lines.append(
            f"Smallest effective sample size: {table['ess'].min():,.0f} on {table['ess'].idxmin():%Y-%m-%d}"
        )
        if len(redone := table.index[table["particles"] > problem.particles]):
            lines.append(
                f"Done again with {table['particles'].max():,} particles, against a collapse: "
                f"{listing(redone.strftime('%Y-%m-%d'), 6)}"
            )
        if len(estimates := self.estimates):
            shown = estimates.rename_axis(None).to_string(float_format="{:.5g}".format)
            lines += ["", f"On {problem.base.last}, with 95% intervals:", shown]
        return "\n".join(lines)

    def __str__(self) -> str:
        return "\n".join([self.summary, *(f"Note: {note}" for note in self.notes)])

    def __repr__(self) -> str:
        return f"<Track of '{self._problem.model.name}' up to {self._problem.last}>"
