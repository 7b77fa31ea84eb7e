"""A model tied to data: what it expects of them, and how probable a batch of parameter values is."""

import datetime as dt
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from riskloop.engine.options import Options, RunOptions
from riskloop.engine.runner import Batch, Runner
from riskloop.engine.setup import Setup
from riskloop.errors import RiskloopError
from riskloop.expressions.arrays import Array
from riskloop.inference.free_parameters import FreeParameters
from riskloop.inference.observation.correlation import Conditional, draw_series
from riskloop.inference.observation.likelihoods import LIKELIHOODS
from riskloop.inference.observation.observations import WEEKDAYS, Dates, Observation
from riskloop.inference.observation.output_kinds import reported
from riskloop.keywords import is_number
from riskloop.language.model import Model
from riskloop.language.schedules import Schedule, steps
from riskloop.language.settings import Columns, Settings
from riskloop.language.uncertainty.priors import Prior

# A smaller batch would have a second kernel compiled for it.
_LEAST_RUNS = 8


@dataclass(frozen=True, eq=False)
class Problem:
    """All that defines a posterior: the model, the data and the priors.

    `given` holds the fixed settings, and `solver` those of `step`, `tolerance`, `stochastic`, `population` and
    `particles` that were given. `blank_until` is the date of the data's last row, if that has no value.
    """

    model: Model
    given: Mapping[str, Any]
    observations: Sequence[Observation]
    priors: Mapping[str, Prior]
    start_date: dt.date
    changing: Mapping[str, Any] = field(default_factory=dict)
    smooth: Mapping[str, Any] = field(default_factory=dict)
    solver: Mapping[str, Any] = field(default_factory=dict)
    blank_until: np.datetime64 | None = None

    @cached_property
    def start(self) -> np.datetime64:
        return np.datetime64(self.start_date, "D")

    @property
    def is_stochastic(self) -> bool:
        return bool(self.solver.get("stochastic"))

    @property
    def last(self) -> np.datetime64:
        return max(observation.dates[-1] for observation in self.observations)

    @property
    def end(self) -> np.datetime64:
        """The last date of the data, with or without a value. Forecasts look ahead from it."""
        return self.last if self.blank_until is None else max(self.last, self.blank_until)

    @property
    def last_date(self) -> dt.date:
        return self.start_date + dt.timedelta(self.days - 1)

    @property
    def days(self) -> int:
        """The day on which the last date of the data ends."""
        return int((self.last - self.start).astype(int)) + 1

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The given settings, with a schedule for each parameter that is changing."""
        plain = Settings(self.model, self.given, self.start_date)
        return dict(self.given) | {
            name: self._schedule(plain, name, every) for name, every in self.changing.items()
        }

    def _schedule(self, settings: Settings, name: str, every: Any) -> Schedule:
        address = settings.address(name)
        if not address.is_whole or address.parameter.over or settings.levels(name) or name not in self.priors:
            raise RiskloopError(
                f"To be changing, '{name}' must be free, and one number with no schedule yet."
            )
        if not is_number(every) or not 1 <= float(every) < math.inf or float(every) % 1:
            raise RiskloopError(f"'{name}' can change every whole number of days, not every {every!r}.")
        days = int(float(every))
        # The data must say something of the last level, so it lasts at least half as long as the others.
        starts = range(0, max(self.days - days // 2, 1), days)
        return steps({self.start_date + dt.timedelta(day): settings.current(name) for day in starts})

    @cached_property
    def fixed(self) -> Settings:
        return Settings(self.model, self.settings, self.start_date)

    @cached_property
    def free_parameters(self) -> FreeParameters:
        return FreeParameters(self.fixed, self.observations, self.priors, self.smooth)

    def until(self, last: np.datetime64) -> "Problem":
        """The same problem with the data up to a date."""
        return self.with_data([observation.until(last) for observation in self.observations], None)

    def with_data(self, observations: Sequence[Observation], blank_until: np.datetime64 | None) -> "Problem":
        """The same problem with other values of the same series."""
        other = replace(self, observations=observations, blank_until=blank_until)
        if not self.changing:
            vars(other).update(settings=self.settings, fixed=self.fixed)
            if not self.free_parameters.implied - set(self.priors):
                vars(other).update(free_parameters=self.free_parameters)
        return other

    def reporting_parameter(self, observation: Observation, field: str, values: Columns) -> Array:
        """One of an observation's numbers, such as its share, as a column with a row per run or one for all."""
        fixed = np.array([getattr(observation, field) or 0.0])
        return values.get(f"{observation.output}.{field}", fixed)[:, None]

    def reading_parameters(
        self, observation: Observation, values: Columns
    ) -> tuple[Array, Array, Array, Array | None]:
        """The share, the lag, its standard deviation and any fitted weekdays, as `Observation.read` takes them."""
        share, lag, lag_sd = (
            self.reporting_parameter(observation, field, values) for field in ("share", "lag", "lag_sd")
        )
        if observation.weekdays is not True:
            return share, lag, lag_sd, None
        return share, lag, lag_sd, np.stack([values[f"{observation.output}.{day}"] for day in WEEKDAYS], 1)

    def is_correlated(self, observation: Observation) -> bool:
        return observation.correlation > 0 or f"{observation.output}.correlation" in self.priors

    def conditional(self, observation: Observation, values: Columns, expected: Array) -> Conditional:
        """The distribution of each of an observation's values, given those before it."""
        likelihood = LIKELIHOODS[observation.errors]
        return Conditional(
            likelihood,
            observation.values,
            likelihood.floored(expected),
            self.reporting_parameter(observation, "noise", values),
            self.reporting_parameter(observation, "correlation", values),
            np.append(np.inf, observation.periods_between(observation.dates)),
        )

    def pointwise_log_likelihood(self, values: Columns, expected: Sequence[Array]) -> Array:
        """The log-likelihood of each observed value, given those before it, with a row per run."""
        parts = []
        for observation, means in zip(self.observations, expected, strict=True):
            likelihood = LIKELIHOODS[observation.errors]
            if self.is_correlated(observation):
                given = self.conditional(observation, values, means)
                centre, scale = given.centre, given.scale
            else:
                centre, scale = (
                    likelihood.floored(means),
                    self.reporting_parameter(observation, "noise", values),
                )
            parts.append(likelihood.log_density(observation.values, centre, scale))
        return np.hstack(parts)

    def draw_observations(
        self,
        observation: Observation,
        values: Columns,
        expected: Array,
        generator: np.random.Generator,
        ahead: tuple[Dates, Array] | None = None,
    ) -> Array:
        """A draw from the observation model around each expected value, on the observation's own dates.

        For a forecast, `ahead` holds its dates and what the runs expected of the data, whose errors go on.
        """
        likelihood = LIKELIHOODS[observation.errors]
        noise, expected = self.reporting_parameter(observation, "noise", values), likelihood.floored(expected)
        if not self.is_correlated(observation):
            return likelihood.draw(generator, expected, noise)
        dates, known = observation.dates, observation.values[:0]
        if ahead is not None:
            dates, known = np.append(dates, ahead[0]), observation.values
            expected = np.hstack([likelihood.floored(np.nan_to_num(ahead[1])), expected])
        periods = np.append(np.inf, observation.periods_between(dates))
        correlation = self.reporting_parameter(observation, "correlation", values)
        return draw_series(likelihood, generator, known, expected, noise, correlation, periods)


class Predictor:
    """Runs a problem's model for batches of values, and reads observations from the runs.

    By default these are the problem's own, the run ends with the data, and the settings are the problem's.
    """

    def __init__(
        self,
        problem: Problem,
        threads: int | None = None,
        *,
        observations: Sequence[Observation] | None = None,
        days: int | None = None,
        settings: Settings | None = None,
        drifting: Iterable[str] = (),
    ) -> None:
        self.problem, self.threads = problem, threads
        self.observations = problem.observations if observations is None else observations
        model, self.series = with_observed_outputs(problem.model, self.observations)
        options: RunOptions = {"days": days or problem.days, "start_date": problem.start_date}
        options |= {"step": problem.solver.get("step"), "tolerance": problem.solver.get("tolerance")}
        chosen = settings or Settings(
            model, problem.settings, problem.start_date, problem.free_parameters.of_model
        )
        setup = Setup(model, chosen, Options.of(model, options), drifting=tuple(drifting))
        self.runner = Runner(setup, self.series)

    def run(self, values: Columns, factors: Columns | None = None) -> Batch:
        """`factors` are those of the drifting parameters, over (runs, days)."""
        runs = max(map(len, values.values()))
        if runs >= _LEAST_RUNS or factors:
            return self.runner.run(self.columns(values), runs, threads=self.threads, factors=factors)
        padded = self.run({name: np.resize(column, _LEAST_RUNS) for name, column in values.items()})
        metrics, series = (
            {name: rows[:runs] for name, rows in part.items()} for part in (padded.metrics, padded.series)
        )
        return Batch(padded.status[:runs], padded.failure_day[:runs], metrics, series)

    def columns(self, values: Columns) -> Columns:
        return {name: values[name] for name in self.problem.free_parameters.of_model}

    def read(self, batch: Batch, values: Columns, dates: Sequence[Dates] | None = None) -> list[Array]:
        """For each observation, what the runs expect on its dates, or on these."""
        problem = self.problem
        return [
            observation.read(
                batch.series[series],
                problem.start,
                observation.dates if dates is None else dates[place],
                *problem.reading_parameters(observation, values),
            )
            for place, (observation, series) in enumerate(zip(self.observations, self.series, strict=True))
        ]


def with_observed_outputs(model: Model, observations: Sequence[Observation]) -> tuple[Model, list[str]]:
    """The model with one more output per observation. It is kept, so that further fits reuse its kernels."""
    key = ("observed", *((observation.output, observation.kind) for observation in observations))
    names = [f"_observed_{place}" for place in range(len(observations))]
    if key not in model._cache:
        extended = model.copy()
        for name, observation in zip(names, observations, strict=True):
            extended.output(name, reported(model, observation.output, observation.kind))
        model._cache[key] = extended
    return model._cache[key], names
