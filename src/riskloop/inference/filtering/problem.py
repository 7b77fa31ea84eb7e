"""All that defines a filter: a fit's problem, what drifts, the outliers, and the days on which the runs pause."""

import itertools
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from riskloop.engine.options import RunOptions
from riskloop.errors import RiskloopError, option, suggestion
from riskloop.expressions.arrays import Array
from riskloop.expressions.dates import as_date
from riskloop.inference.building import tie_to_data
from riskloop.inference.filtering.errors import check_error_models
from riskloop.inference.observation.checking import (
    columns_by_output,
    dated_rows,
    last_row,
    reporting_field,
    split_settings,
    with_rows,
)
from riskloop.inference.observation.likelihoods import LIKELIHOODS
from riskloop.inference.observation.observations import DAY, Dates, Observation
from riskloop.inference.problem import Problem
from riskloop.keywords import check_booleans, whole_number
from riskloop.language.model import Model
from riskloop.language.settings import Settings
from riskloop.language.uncertainty.drift import Drift, as_drifts
from riskloop.language.uncertainty.tracking_defaults import check_outliers, defaults_for
from riskloop.simulation.drift import check_can_drift

LEAST_PARTICLES, MOST_PARTICLES = 20, 10**8
# Where there are no data the runs still pause this often, which bounds the memory that their series take.
LONGEST_ADVANCE = 31
# The median of so many values is the first count, so that one blank report or backlog cannot spoil the start.
_FIRST_COUNTS = 3

# By output: dates in order, and their values, which may be NaN.
Rows = Mapping[str, tuple[Dates, Array]]


class Stage(NamedTuple):
    """The runs go on to `day`, on which the date before it ends. `values` are that date's, by series."""

    day: int
    values: Mapping[int, float]


@dataclass(frozen=True, eq=False)
class FilterProblem:
    """`first_counts` maps the parameters that are set from the first data to their outputs.

    By output, `negative` has the values that were skipped for that, by date; and `revised` has the dates whose
    values the last update changed. Both spell dates as ISO text.
    """

    base: Problem
    particles: int
    seed: int
    drift: Mapping[str, Drift] = field(default_factory=dict)
    outliers: Mapping[str, float] = field(default_factory=dict)
    first_counts: Mapping[str, str] = field(default_factory=dict)
    negative: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    revised: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @cached_property
    def drifting_parameters(self) -> list[str]:
        """Those of the model, without the shares and noises of its reports."""
        outputs = [observed.output for observed in self.base.observations]
        return [name for name in self.drift if not reporting_field(name, outputs)]

    @cached_property
    def static(self) -> list[str]:
        """The free parameters whose value stays. One that drifts is only a start, unless it is pulled back to that."""
        starts = [name for name, drift in self.drift.items() if not drift.pull or drift.level]
        return [name for name in self.base.free_parameters.names if name not in starts]

    @cached_property
    def stages(self) -> list[Stage]:
        """One for each date with a value, and for each on which a series has a gap."""
        by_day: dict[int, dict[int, float]] = {}
        for place, observed in enumerate(self.base.observations):
            days = self.days_of(observed.dates)
            for day, value in zip(days, observed.values.tolist(), strict=True):
                by_day.setdefault(day, {})[place] = value
            if isinstance(period := observed.period, int):
                for day, following in _apart(days, 2 * period - 1):
                    for missing in range(day + period, following - period + 1, period):
                        by_day.setdefault(missing, {})
        pauses = [0, *sorted(by_day)]
        for day, following in _apart(pauses, LONGEST_ADVANCE):
            by_day |= {between: {} for between in range(day + LONGEST_ADVANCE, following, LONGEST_ADVANCE)}
        return list(map(Stage._make, sorted(by_day.items())))

    def date(self, day: int) -> np.datetime64:
        """The date that ends on this day."""
        return self.base.start + (day - 1) * DAY

    def days_of(self, dates: Dates) -> list[int]:
        """The days on which these dates end."""
        return ((dates - self.base.start).astype(int) + 1).tolist()

    def with_data(
        self, observations: Sequence[Observation], blank_until: np.datetime64 | None
    ) -> "FilterProblem":
        base, firsts = self.base.with_data(observations, blank_until), {}
        for name, output in self.first_counts.items():
            (observed,) = (one for one in observations if one.output == output)
            dates, values = observed.dates[:_FIRST_COUNTS], observed.values[:_FIRST_COUNTS]
            firsts[name] = statistics.median(
                (values / ((dates - observed.first_days(dates)).astype(int) + 1)).tolist()
            )
        if any(base.given.get(name) != value for name, value in firsts.items()):
            base = replace(base, given={**base.given, **firsts})
        return replace(self, base=base)

    def rows_of(self, data: Any) -> Rows:
        """The rows that some data hold for the observed outputs."""
        known = self.base.observations
        if isinstance(data, pd.Series) and len(known) == 1:
            data = {known[0].column: data}
        if not isinstance(data, pd.DataFrame | Mapping):
            raise RiskloopError(
                "'data' must be a pandas Series by date; for several outputs, a DataFrame or a dict of Series."
            )
        sources = {o.output: next((key for key in (o.column, o.output) if key in data), None) for o in known}
        if not any(sources.values()):
            column = known[0].column
            raise RiskloopError(f"The data have no column '{column}'. {suggestion(column, data)}")
        return {output: dated_rows(key, data[key]) for output, key in sources.items() if key is not None}

    def updated(self, rows: Rows) -> "FilterProblem":
        """With these rows added, or in place of those of the same dates. A NaN withdraws a value."""
        observations, negative, revised, ends = [], dict(self.negative), {}, [self.base.blank_until]
        for known in self.base.observations:
            if known.output not in rows:
                observations.append(known)
                continue
            dates, values = rows[known.output]
            # What lies before the first date was left out on purpose, or lies before the run.
            dates, values = dates[dates >= known.dates[0]], values[dates >= known.dates[0]]
            skipped = {
                d: v for d, v in negative.get(known.output, {}).items() if np.datetime64(d) not in dates
            }
            values, found = _without_negatives(dates, values, known.errors)
            negative[known.output] = dict(sorted((skipped | found).items()))
            places = np.searchsorted(known.dates, dates).clip(max=len(known.dates) - 1)
            again = known.dates[places] == dates
            revised[known.output] = dates[again & (known.values[places] != values)].astype(str).tolist()
            kept = np.ones(len(known.dates), bool)
            kept[places[again]] = False
            merged = np.concatenate([known.dates[kept], dates])
            order = np.argsort(merged)
            observed = with_rows(known, merged[order], np.concatenate([known.values[kept], values])[order])
            observations.append(observed)
            if len(dates) and dates[-1] > observed.dates[-1]:
                ends.append(last_row(observed, dates))
        blank_until = max((end for end in ends if end is not None), default=None)
        return replace(self.with_data(observations, blank_until), negative=negative, revised=revised)


def _apart(days: Sequence[int], most: int) -> list[tuple[int, int]]:
    """The neighbours that are further apart than so many days."""
    return [pair for pair in itertools.pairwise(days) if pair[1] - pair[0] > most]


def _without_negatives(dates: Dates, values: Array, errors: object) -> tuple[Array, dict[str, float]]:
    """A negative count corrects earlier ones by amounts that nobody knows, so it says nothing of its own date."""
    likelihood = LIKELIHOODS.get(str(errors).lower())
    skipped = (values < 0) & (values > -np.inf) & (not likelihood or not likelihood.signed)
    found = dict(zip(dates[skipped].astype(str).tolist(), values[skipped].tolist(), strict=True))
    return np.where(skipped, np.nan, values), found


def filter_options(options: RunOptions) -> RunOptions:
    check_booleans(stochastic=options.get("stochastic"))
    for name in ("runs", "every"):
        if options.get(name):
            raise RiskloopError(
                f"A filter runs its particles from date to date, so it takes no {option(name)}."
            )
    return {**options, "stochastic": bool(options.get("stochastic"))}


def build_filter_problem(
    model: Model,
    settings: Mapping[str, Any] | None,
    *,
    data: Any,
    observe: Any,
    free: Any,
    drift: Any,
    errors: str | None,
    outliers: Any,
    first: Any,
    last: Any,
    particles: int,
    seed: int,
    options: RunOptions,
) -> FilterProblem:
    """Checks the arguments of `track`, and fills in what the model declares for it."""
    Settings.check_model(model)
    options = filter_options(options)
    particles = whole_number("particles", particles, LEAST_PARTICLES, MOST_PARTICLES)
    seed = whole_number("seed", seed, 0, 2**63 - 1)
    as_drifts(drift)
    if free is not None and not isinstance(free, Mapping):
        raise RiskloopError(f"'free' must be a dict by parameter name, not {free!r:.60}.")
    columns = columns_by_output(data, observe)
    outputs = list(columns)
    given, fields = split_settings(settings, outputs)
    given |= {f"{output}.{key}": value for output, own in fields.items() for key, value in own.items()}
    defaults = defaults_for(model, given, outputs)
    free, decided = dict(free or {}), {*given, *(free or {})}
    usual = {part: {k: v for k, v in defaults[part].items() if k not in decided} for part in defaults}
    if errors is not None:
        given = {f"{output}.errors": errors for output in outputs} | given
    # A model's defaults for a noise give way to errors that have none.
    errors_of = {o: LIKELIHOODS.get(str(given.get(f"{o}.errors")).lower()) for o in outputs}
    for output in (output for output, chosen in errors_of.items() if chosen and not chosen.has_noise):
        for part in (usual["settings"], usual["free"], defaults["drift"]):
            part.pop(f"{output}.noise", None)
    given, free = usual["settings"] | given, usual["free"] | free
    data, observe, negative = {}, {}, {}
    for output, (column, series) in columns.items():
        dates, values = dated_rows(column, series)
        values, negative[output] = _without_negatives(dates, values, given.get(f"{output}.errors"))
        usable = ~np.isnan(values) & (
            first is None or dates >= np.datetime64(as_date(first, "The first date"))
        )
        # A start in mid-epidemic is that of the first counts, however many blank rows come before them.
        kept = np.logical_or.accumulate(usable) if usual["first_counts"] and usable.any() else slice(None)
        observe[output] = column if column not in data else f"{column} ({output})"
        data[observe[output]] = pd.Series(values[kept], pd.DatetimeIndex(dates[kept]))
    base = tie_to_data(
        model, given, data, observe, free, None, None, None, first, last, options, bool(usual["first_counts"])
    )
    negative = {
        o.output: {d: v for d, v in negative[o.output].items() if str(o.dates[0]) <= d <= str(base.end)}
        for o in base.observations
    }
    # The prior of a noise can depend on the size of the data, and must not change as they grow.
    noises = {f"{output}.noise" for output in outputs} & base.free_parameters.implied
    base = replace(
        base, priors={**base.priors, **{name: base.free_parameters.priors[name] for name in sorted(noises)}}
    )
    if not isinstance(outliers, Mapping):
        outliers = {} if outliers is None else dict.fromkeys(outputs, outliers)
    for output in set(outliers) - set(outputs):
        raise RiskloopError(
            f"'{output}' is not observed, so it has no outliers. {suggestion(output, outputs)}"
        )
    shares = {
        name: check_outliers(name, share) for name, share in {**defaults["outliers"], **outliers}.items()
    }
    problem = FilterProblem(
        base,
        particles,
        seed,
        as_drifts(defaults["drift"] | dict(drift or {})),
        {name: share for name, share in shares.items() if share},
        usual["first_counts"],
        negative,
    ).with_data(base.observations, base.blank_until)
    _check(problem)
    return problem


def _check(problem: FilterProblem) -> None:
    base = problem.base
    observed = {one.output: one for one in base.observations}
    check_error_models(base)
    free = {base.fixed.address(name).parameter.name for name in base.free_parameters.of_model}
    for name, drift in problem.drift.items():
        if not (reporting := reporting_field(name, observed)):
            check_can_drift(name, drift, base.fixed, name in free)
        elif reporting[1] not in ("share", "noise"):
            raise RiskloopError(f"'{name}' cannot drift. Of what is reported, the share and the noise can.")
        elif reporting[1] == "noise" and not LIKELIHOODS[observed[reporting[0]].errors].has_noise:
            raise RiskloopError(f"'{name}' has no meaning with {observed[reporting[0]].errors} errors.")
    if not problem.drift and not base.is_stochastic and base.free_parameters.names:
        raise RiskloopError(
            f"Nothing in '{base.model.name}' is random, so there is nothing for a filter to follow. Let a parameter "
            f"drift ({option('drift', {'NAME': 0.04})}), turn {option('stochastic')} on, or fit it instead."
        )
