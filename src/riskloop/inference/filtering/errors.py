"""The errors of a report as a filter takes them: a fit's error models, mixed with outliers.

An outlier follows a Lomax distribution of shape 3 whose mean is the expected value; for counts it is rounded down, and
the mean is 1 more. Its density falls as a power, so one wild value moves the particles' weights only so far.
Where values can be negative, it follows Student's t with 3 degrees of freedom and ten times the noise.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskloop.engine.codegen.elementwise import elementwise
from riskloop.errors import RiskloopError
from riskloop.expressions.arrays import Array
from riskloop.expressions.functions import where
from riskloop.inference.building import LONGEST_LAG
from riskloop.inference.observation.delays import gamma_weights
from riskloop.inference.observation.likelihoods import LIKELIHOODS, Likelihood
from riskloop.inference.observation.observations import Observation
from riskloop.inference.problem import Problem

_TINY = 1e-300
_SIGNED_SPREAD = 10


def check_error_models(problem: Problem) -> None:
    """Refuses those that a particle does not carry enough of its past for."""
    for observed in problem.observations:
        name = observed.output
        if problem.is_correlated(observed):
            raise RiskloopError(
                f"A particle filter cannot take correlated errors ('{name}.correlation'). For errors that last, "
                f"track the model and let {name}.share drift, with a pull back."
            )
        if f"{name}.lag_sd" in problem.priors or (observed.lag_sd and f"{name}.lag" in problem.priors):
            raise RiskloopError(
                f"A particle filter cannot take a delay that is both spread ('{name}.lag_sd') and free. Fix the "
                "delay, or write it into the model as a compartment with stages."
            )


def delay_weights(observed: Observation) -> dict[int, float]:
    """The weights of whole days of delay, where the lag is fixed. One number lies between two days."""
    if observed.lag_sd or observed.lag_weights:
        spread = (
            observed.lag_weights or gamma_weights(observed.lag, observed.lag_sd, 10 * LONGEST_LAG).tolist()
        )
        return dict(enumerate(spread))
    days, beyond = int(observed.lag), observed.lag % 1
    return {days: 1 - beyond, days + 1: beyond} if beyond else {days: 1.0}


def log_densities(
    observed: Observation, value: float, expected: Array, noise: Array, outliers: float
) -> tuple[Array, Array | None]:
    """For each particle, the log density of the value and, if outliers are allowed for, the chance that it is one."""
    found = elementwise(_log_densities, (observed.errors, bool(outliers)), value, expected, noise, outliers)
    return found[0], found[1] if outliers else None


def _log_densities(
    errors: str, has_outliers: bool, value: Any, expected: Any, noise: Any, outliers: Any
) -> list[Any]:
    likelihood = LIKELIHOODS[errors]
    mean = expected if likelihood.signed else np.maximum(expected, _TINY)
    density: Any = likelihood.log_density(value, mean, noise)
    if not likelihood.signed:
        density = where((value > 0) & (expected <= 0), -math.inf, density)
    if not has_outliers:
        return [density]
    scale = _outlier_scale(likelihood, mean)
    if likelihood.signed:
        spread = _SIGNED_SPREAD * noise * math.sqrt(3)
        wild = np.log(2 / (math.pi * spread)) - 2 * np.log1p(((value - mean) / spread) ** 2)
    elif likelihood.for_counts:
        # The difference of the tails beyond the value and beyond the next, with nothing left to cancel.
        part = 1 / (scale + value + 1)
        wild = np.log((scale / (scale + value)) ** 3 * part * (3 - part * (3 - part)))
    else:
        wild = np.log(3 / scale) - 4 * np.log1p(value / scale)
    wild, density = wild + np.log(outliers), density + np.log1p(-outliers)
    ratio = np.exp(-abs(wild - density))
    chance = where(wild > density, 1, where(ratio > 0, ratio, 0)) / where(ratio > 0, 1 + ratio, 1)
    return [np.maximum(density, wild) + np.log(1 + ratio), chance]


def draw_reports(
    observed: Observation, expected: Array, noise: Array, outliers: float, generator: np.random.Generator
) -> Array:
    likelihood = LIKELIHOODS[observed.errors]
    mean = likelihood.floored(expected)
    reports = likelihood.draw(generator, mean, noise)
    if not outliers:
        return reports
    chosen: NDArray[np.bool_] = generator.random(mean.shape) < outliers
    count = np.count_nonzero(chosen)
    if likelihood.signed:
        spread = _SIGNED_SPREAD * np.broadcast_to(noise, mean.shape)[chosen]
        reports[chosen] = mean[chosen] + spread * generator.standard_t(3, count)
    else:
        wild = _outlier_scale(likelihood, mean[chosen]) * generator.pareto(3, count)
        reports[chosen] = np.floor(wild) if likelihood.for_counts else wild
    return reports


def _outlier_scale(likelihood: Likelihood, mean: Array) -> Array:
    return 2 * (mean + likelihood.for_counts)
