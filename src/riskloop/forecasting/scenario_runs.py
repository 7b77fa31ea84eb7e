"""The runs behind a forecast, on the same draws in each scenario.

Those of a deterministic fit start on day 0. Those of a track, or of a stochastic fit, go on from particles.
"""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskloop.engine.runner import Batch
from riskloop.errors import RiskloopError, RiskloopWarning, option
from riskloop.expressions.arrays import Array
from riskloop.forecasting.drifting import drifted
from riskloop.forecasting.what_ifs import WhatIf
from riskloop.inference.filtering.bootstrap import least_ess, lineages, replay, stream
from riskloop.inference.filtering.ensembles import draw_paths, stochastic_problem
from riskloop.inference.filtering.particles import Cloud, Propagator
from riskloop.inference.filtering.problem import FilterProblem
from riskloop.inference.filtering.resampling import effective_size, systematic
from riskloop.inference.filtering.tracks import Track
from riskloop.inference.fits import Fit
from riskloop.inference.observation.observations import Dates, Observation
from riskloop.inference.problem import Predictor
from riskloop.language.schedules import Schedule, is_dated_series
from riskloop.language.settings import Columns
from riskloop.language.uncertainty.drift import Drift
from riskloop.simulation.drift import Walk

Scenarios = Mapping[str, WhatIf | None]
# The streams of random numbers that a forecast takes from a filter.
_CHOOSING, _RUNNING = 2, 3


@dataclass(frozen=True)
class ScenarioRuns:
    """By target, over (draws, dates): what is `expected`, and what is `reported`. `cause` says why a run failed."""

    scenario: str
    batch: Batch
    expected: list[Array]
    reported: list[Array]
    cause: str


def scenario_runs(
    fit: Fit | Track,
    scenarios: Scenarios,
    targets: Sequence[Observation],
    dates: Sequence[Dates],
    draws: int,
    days: int,
    threads: int | None,
    drifts: Mapping[str, Drift],
) -> Iterator[ScenarioRuns]:
    """`days` is the day on which the runs end. Only a deterministic fit takes `drifts`."""
    if isinstance(fit, Fit) and not fit._problem.is_stochastic:
        return _from_day_zero(fit, scenarios, targets, dates, draws, days, threads, drifts)
    return _from_particles(fit, scenarios, targets, dates, draws, days, threads)


def _from_day_zero(
    fit: Fit,
    scenarios: Scenarios,
    targets: Sequence[Observation],
    dates: Sequence[Dates],
    draws: int,
    days: int,
    threads: int | None,
    drifts: Mapping[str, Drift],
) -> Iterator[ScenarioRuns]:
    problem, (values, walks) = fit._problem, drifted(fit, drifts, draws, days, threads)
    fitted: list[Array] = []
    for scenario, settings in scenarios.items():
        predictor = Predictor(
            problem, threads, observations=targets, days=days, settings=settings, drifting=drifts
        )
        factors = _with_values_set(
            settings, {name: walk.T for name, walk in walks.items()}, 0, predictor.columns(values)
        )
        batch, cause = predictor.run(values, {name: walk.T for name, walk in factors.items()}), ""
        for run in np.flatnonzero(batch.status)[:1]:
            row = {name: column[run : run + 1] for name, column in predictor.columns(values).items()}
            runner = predictor.runner
            cause = runner.causes[int(batch.status[run])] if drifts else runner.explain_failure(row)
        generator = np.random.default_rng(fit._sampler_options.seed)
        # The errors that go on into every scenario are those of the first, which is the model as fitted.
        fitted = fitted or predictor.read(batch, values)
        expected = [
            _checked(*pair, batch) for pair in zip(targets, predictor.read(batch, values, dates), strict=True)
        ]
        reported = [
            problem.draw_observations(target, values, ahead, generator, (own, past))
            if target.errors
            else ahead
            for target, own, past, ahead in zip(targets, dates, fitted, expected, strict=True)
        ]
        yield ScenarioRuns(scenario, batch, expected, reported, cause)


def _checked(target: Observation, expected: Array, batch: Batch) -> Array:
    if np.isfinite(expected).all():
        return expected
    if not np.isfinite(expected[batch.status == 0]).all():
        raise RiskloopError(f"'{target.output}' is not finite in the forecast: a division by zero?")
    return np.nan_to_num(expected)


def _from_particles(
    fit: Fit | Track,
    scenarios: Scenarios,
    targets: Sequence[Observation],
    dates: Sequence[Dates],
    draws: int,
    days: int,
    threads: int | None,
) -> Iterator[ScenarioRuns]:
    problem = (
        fit._filter if isinstance(fit, Track) else stochastic_problem(fit._problem, fit._sampler_options.seed)
    )
    extra = [target for target in targets if not target.errors]
    since = min(((what_if.day or 0) for what_if in scenarios.values() if what_if), default=math.inf)
    as_filtered = Propagator(problem, threads, extra=extra)
    if since >= problem.base.days:
        today = _particles_today(fit, as_filtered, draws)
    elif isinstance(fit, Track) and not problem.base.is_stochastic:
        past = lineages(
            as_filtered, fit._history.records, draws, stream(problem, problem.base.days, _CHOOSING)
        )
        _warn_of_few_ancestors(problem, next(line.ancestors for line in past if line.until > since))
    else:
        raise RiskloopError(
            "A what-if of a stochastic model cannot begin before the data end, as the chance events of the past "
            f"would be other ones. Leave {option('since')} out, or give a date after {problem.base.last}."
        )
    for scenario, what_if in scenarios.items():
        propagator = Propagator(problem, threads, extra=extra, settings=what_if)
        if since < problem.base.days:
            today = propagator.start(past[0].values, draws)
            for line in past:
                factors = _with_values_set(what_if, line.factors, today.day, propagator.columns(line.values))
                today = propagator.follow(
                    replace(today, values=line.values, logs=line.logs), line.until, factors
                ).cloud
        generator = stream(problem, today.day, _RUNNING)
        walks, _ = propagator.drift(today, days, generator)
        factors = _with_values_set(what_if, walks, today.day, propagator.columns(today.values))
        advance = propagator.follow(today, days, factors, int(generator.integers(2**63)))
        batch, outputs = advance.batch, [target.output for target in propagator.targets]
        expected, reported = [], []
        for target, own in zip(targets, dates, strict=True):
            place, ends = outputs.index(target.output), problem.days_of(own)
            expected.append(ahead := _checked(target, propagator.expected(advance, place, ends), batch))
            reported.append(
                propagator.draw(advance, place, ends, ahead, generator) if target.errors else ahead
            )
        yield ScenarioRuns(
            scenario, batch, expected, reported, propagator.runner.causes[int(batch.status.max())]
        )


def _particles_today(fit: Fit | Track, propagator: Propagator, draws: int) -> Cloud:
    """So many equally probable particles at the end of the data, which can go on with the propagator's targets."""
    if isinstance(fit, Fit):
        return draw_paths(propagator, fit._sample(draws))[1]
    latest, extra = fit._history.latest, propagator.targets[len(fit._problem.observations) :]
    if any(target.kind == "flux" for target in extra):
        # Its running total is a state that the particles so far do not have.
        for _, taken in replay(propagator, fit._history.records):
            latest = taken.after
    generator = stream(fit._filter, latest.cloud.day, _CHOOSING)
    cloud = latest.cloud.take(generator.permutation(systematic(latest.weights, draws, generator)))
    return propagator.adopted(cloud)


def _with_values_set(
    what_if: WhatIf | None, factors: Mapping[str, Array], first: int, columns: Columns
) -> dict[str, Array]:
    """The factors of drift from the day `first` on.

    A parameter that the what-if gives a value no longer drifts, and one that it scales stops at its bounds.
    """
    factors = dict(factors)
    for name, value in what_if.changes.items() if what_if and what_if.applied else ():
        assert what_if is not None
        address, day = what_if.changed.address(name), what_if.day or 0
        if (whole := address.parameter.name) not in factors:
            continue
        before = np.arange(first, first + len(factors[whole]))[:, None] < day
        if address.field == "factor":
            walk = Walk.of(whole, Drift(0), what_if, columns)
            factors[whole] = np.where(
                before, factors[whole], factors[whole].clip(np.exp(walk.low), np.exp(walk.high))
            )
            continue
        if not address.is_whole or isinstance(value, Schedule) or is_dated_series(value) or day % 1:
            raise RiskloopError(
                f"'{address.parameter.name}' drifts, so a what-if can give it one value from a whole day on, or "
                f"scale it with {address.parameter.name}.factor."
            )
        factors[name] = np.where(before, factors[name], 1.0)
    return factors


def _warn_of_few_ancestors(problem: FilterProblem, ancestors: np.ndarray) -> None:
    if (count := effective_size(np.bincount(ancestors) / len(ancestors))) < least_ess(problem):
        warnings.warn(
            f"The draws descend from about {count:.0f} particles of the day on which the what-if begins, so its "
            f"intervals are too narrow. Track with more {option('particles', ...)}.",
            RiskloopWarning,
            stacklevel=5,
        )
