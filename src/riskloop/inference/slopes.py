"""The derivatives of a problem's log-likelihood by the model's curves and by the parameters of the reporting."""

from collections.abc import Iterator

import numpy as np

from riskloop.expressions.arrays import Array
from riskloop.inference.observation.likelihoods import LIKELIHOODS
from riskloop.inference.observation.observations import WEEKDAYS, Observation, weekday_of
from riskloop.inference.problem import Problem
from riskloop.language.settings import Columns

_DIFFERENCE = 1e-6


def log_likelihood_and_slopes(
    problem: Problem, observation: Observation, values: Columns, curves: Array
) -> tuple[Array, Array, dict[str, Array]]:
    """For each run: one series' log-likelihood, and its derivatives by the curve and by free parameters by name."""
    likelihood, reading = LIKELIHOODS[observation.errors], problem.reading_parameters(observation, values)
    raw = observation.read(curves, problem.start, observation.dates, *reading)
    expected = likelihood.floored(raw)
    if problem.is_correlated(observation):
        given = problem.conditional(observation, values, expected)
        arguments = observation.values, given.centre, given.scale
        by_expected, by_noise, by_correlation = given.pullback(*likelihood.slopes(*arguments))
        by_field = {"noise": by_noise, "correlation": by_correlation}
    else:
        arguments = observation.values, expected, problem.reporting_parameter(observation, "noise", values)
        by_expected, by_noise = likelihood.slopes(*arguments)
        by_field = {"noise": by_noise}
    by_expected = np.where(expected == raw, by_expected, 0)
    by_field |= _by_reading(problem, observation, values, curves, by_expected, by_expected * raw)
    by_name = {f"{observation.output}.{field}": slopes for field, slopes in by_field.items()}
    return (
        likelihood.log_density(*arguments).sum(axis=1),
        observation.pull_back(by_expected, curves.shape, problem.start, *reading),
        {name: slopes.sum(axis=1) for name, slopes in by_name.items() if name in values},
    )


def _by_reading(
    problem: Problem,
    observation: Observation,
    values: Columns,
    curves: Array,
    by_expected: Array,
    by_log: Array,
) -> Iterator[tuple[str, Array]]:
    """The terms of the derivative by each free parameter of the reading, with a row per run."""
    prefix = f"{observation.output}."
    if prefix + "share" in values:
        yield "share", by_log / values[prefix + "share"][:, None]
    if observation.weekdays is True:
        total, days = sum(values[prefix + day] for day in WEEKDAYS), weekday_of(observation.dates)
        for number, day in enumerate(WEEKDAYS):
            yield day, by_log * ((days == number) / values[prefix + day][:, None] - 1 / np.c_[total])
    for field in ("lag", "lag_sd"):
        if (name := prefix + field) in values:
            # The gamma distribution's weights have no derivative in closed form, and a reading costs little.
            lower, higher = (
                observation.read(
                    curves,
                    problem.start,
                    observation.dates,
                    *problem.reading_parameters(observation, {**values, name: values[name] * factor}),
                )
                for factor in (1 - _DIFFERENCE, 1 + _DIFFERENCE)
            )
            yield field, by_expected * (higher - lower) / (2 * _DIFFERENCE * values[name][:, None])
