"""Building a checked `Problem` from the arguments of `fit`."""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from riskloop.engine.options import Options, RunOptions
from riskloop.errors import RiskloopError, listing, option
from riskloop.expressions.arrays import Array
from riskloop.expressions.dates import as_date
from riskloop.inference.copies import copy_settings, private_copy
from riskloop.inference.observation.checking import (
    columns_by_output,
    dated_rows,
    first_row,
    last_row,
    observation,
    split_settings,
)
from riskloop.inference.observation.observations import DAY, Observation
from riskloop.inference.problem import Predictor, Problem
from riskloop.keywords import check_booleans
from riskloop.language.model import Model
from riskloop.language.settings import Settings
from riskloop.language.uncertainty.priors import Prior, as_prior

MOST_VALUES = 20_000
LONGEST_LAG = 1000
_TRIAL_POINTS = 16
_SOLVER_OPTIONS = ("step", "tolerance", "stochastic", "population")


def build_problem(
    model: Model,
    settings: Mapping[str, Any] | None,
    *,
    data: Any,
    observe: Any,
    free: Any,
    changing: Mapping[str, Any] | None,
    smooth: Mapping[str, Any] | None,
    errors: str | None,
    first: Any,
    last: Any,
    options: RunOptions,
) -> Problem:
    """The problem of a deterministic model."""
    Settings.check_model(model)
    check_booleans(stochastic=options.get("stochastic"))
    for name in ("stochastic", "runs", "population", "every"):
        if options.get(name):
            raise RiskloopError(
                f"A fit runs the deterministic model day by day, so it takes no {option(name)}."
            )
    check_free(free, changing, smooth)
    return tie_to_data(model, settings, data, observe, free, changing, smooth, errors, first, last, options)


def check_free(free: Any, changing: Any, smooth: Any) -> None:
    for name, mapping in {"free": free, "changing": changing or {}, "smooth": smooth or {}}.items():
        if not isinstance(mapping, Mapping):
            raise RiskloopError(f"'{name}' must be a dict by parameter name, not {mapping!r:.60}.")
    if not free:
        raise RiskloopError("A fit needs at least one free parameter, with its range.")


def tie_to_data(
    model: Model,
    settings: Mapping[str, Any] | None,
    data: Any,
    observe: Any,
    free: Any,
    changing: Mapping[str, Any] | None,
    smooth: Mapping[str, Any] | None,
    errors: str | None,
    first: Any,
    last: Any,
    options: RunOptions,
    starts_with_data: bool = False,
) -> Problem:
    """The problem of any model, with any number of free parameters.

    With `starts_with_data`, the model's own start date and length give way to the data.
    """
    columns = columns_by_output(data, observe)
    given, fields = split_settings(settings, list(columns))
    usual = {} if errors is None else {"errors": errors}
    observations = [
        observation(model, output, column, series, usual | fields[output], first, last)
        for output, (column, series) in columns.items()
    ]
    count = sum(len(observed.values) for observed in observations)
    if count > MOST_VALUES:
        raise RiskloopError(f"A fit takes at most {MOST_VALUES:,} observed values, not {count:,}.")
    usual_start = None if starts_with_data else model.start_date
    dated = _given_start(usual_start, options)
    priors = {str(name): as_prior(name, prior, dated) for name, prior in free.items()}
    problem = Problem(
        private_copy(model),
        given,
        observations,
        priors,
        _start_date(
            model,
            {o: first_row(o, columns[o.output][1], first) for o in observations},
            priors,
            options,
            last is not None,
            usual_start,
        ),
        dict(changing or {}),
        dict(smooth or {}),
        {name: options.get(name) for name in _SOLVER_OPTIONS if options.get(name)},
    )
    Predictor(problem)  # checks the settings and the free parameters
    rows = [dated_rows(*columns[observed.output])[0] for observed in observations]
    if last is not None:
        rows = [dates[dates <= np.datetime64(as_date(last, "The last date to fit"))] for dates in rows]
    end = max(map(last_row, observations, rows))
    return replace(problem, given=copy_settings(given), blank_until=end if end > problem.last else None)


def _longest_lag(observed: Observation, priors: Mapping[str, Prior]) -> int:
    """How far back the bulk of a date's reports can reach: a spread delay counts to two standard deviations."""
    lag = float(np.searchsorted(np.cumsum(observed.lag_weights), 0.95))
    for field, times in (("lag", 1), ("lag_sd", 2)):
        prior = priors.get(f"{observed.output}.{field}")
        lag += times * (max(prior.high, 0) if prior else getattr(observed, field))
        if lag > LONGEST_LAG:
            raise RiskloopError(
                f"'{observed.output}.{field}' must stay within {LONGEST_LAG:,} days, so give it a range."
            )
    return math.ceil(lag)


def _given_start(usual: dt.date | None, options: RunOptions) -> dt.date | None:
    given = options.get("start_date")
    return usual if given is None else as_date(given, "The start date")


def _start_date(
    model: Model,
    first_rows: Mapping[Observation, np.datetime64],
    priors: Mapping[str, Prior],
    options: RunOptions,
    has_last: bool,
    usual: dt.date | None,
) -> dt.date:
    """The date of day 0, once it is known that the run covers the data."""
    needed = {o: o.first_days(o.dates[:1])[0] - _longest_lag(o, priors) * DAY for o in first_rows}
    dated = _given_start(usual, options)
    if not dated and all(f"{o.output}.lag" in priors for o in first_rows):
        raise RiskloopError(
            f"A free lag is counted from the start of the run, and '{model.name}' has no start date. "
            f"Give one ({option('start_date', ...)}), far enough before the data for the longest lag."
        )
    begins = min(*needed.values(), *first_rows.values())
    run = Options.of(model, options | {"start_date": dated or begins.item()})
    assert run.start_date is not None
    start = np.datetime64(run.start_date)
    end = start + run.days * DAY
    # A model's length is a default, which gives way to a chosen last date or, with no calendar of its own, to the data.
    has_an_end = options.get("days") is not None or (usual is not None and not has_last)
    for observed, earliest in needed.items():
        dates = observed.dates
        spans = f"'{observed.column}' runs from {dates[0]} to {dates[-1]}"
        spans += f", but the run of '{model.name}' lasts from {start} to {end}."
        if dates[-1] < start or (dated and dates[0] > end):
            raise RiskloopError(
                f"{spans} Move or lengthen the run with {option('start_date', ...)} or {option('days', ...)}."
            )
        if earliest < start:
            lag = _longest_lag(observed, priors)
            usable = dates[observed.first_days(dates) - lag * DAY >= start]
            why = f" With a lag of up to {lag} days it needs the run from {earliest}." if lag else ""
            why = why or (f" Its first count covers the days from {earliest}." if dates[0] >= start else "")
            later = f"Fit from {usable[0]} on ({option('first', ...)}), or start" if len(usable) else "Start"
            raise RiskloopError(f"{spans}{why} {later} the run earlier ({option('start_date', ...)}).")
        if has_an_end and dates[-1] > end:
            raise RiskloopError(
                f"{spans} Fit up to {end} ({option('last', ...)}), "
                f"or lengthen the run ({option('days', str(dates[-1]))})."
            )
    return run.start_date


def parameters_without_effect(problem: Problem, threads: int | None) -> list[str]:
    """The free parameters that leave the expected values as they are, wherever they were tried."""
    free_parameters = problem.free_parameters
    # A parameter that acts elsewhere in the model still moves the solver's steps, and so its errors.
    exact = replace(problem, solver=problem.solver if "step" in problem.solver else {"tolerance": 1e-9})
    predictor = Predictor(exact, threads)
    probabilities = np.random.default_rng(0).uniform(0.02, 0.98, (_TRIAL_POINTS, len(free_parameters.names)))

    points, others = map(
        free_parameters.prior_transform, (probabilities, (probabilities + 0.46) % 0.96 + 0.02)
    )

    def expected(points: Array) -> list[Array]:
        values = free_parameters.values(points)
        return predictor.read(predictor.run(values), values)

    def is_inert(name: str) -> bool:
        moved = np.where(np.array(free_parameters.names) == name, others, points)
        with np.errstate(all="ignore"):
            changes = np.concatenate(
                [
                    np.abs(after - before).max(axis=1) / (np.abs(before).max(axis=1) + 1e-300)
                    for before, after in zip(usual, expected(moved), strict=True)
                ]
            )
        return bool(np.isfinite(changes).any() and not (changes > 1e-6).any())

    try:
        usual = expected(points)
        # Smoothing carries what is known of a level to its neighbours.
        walks = [levels for levels, _ in free_parameters.random_walks.values()]
        informed = {level for levels in walks if not all(map(is_inert, levels)) for level in levels}
        return [name for name in free_parameters.of_model if name not in informed and is_inert(name)]
    except RiskloopError:  # some of the points are not allowed, which the fit itself reports
        return []


def check_parameters_have_effect(problem: Problem, threads: int | None) -> None:
    if inert := parameters_without_effect(problem, threads):
        outputs = listing(f"'{observed.output}'" for observed in problem.observations)
        subject = (
            f"parameter '{inert[0]}' changes" if len(inert) == 1 else f"parameters {listing(inert)} change"
        )
        raise RiskloopError(
            f"The free {subject} nothing in {outputs} of '{problem.model.name}' up to {problem.last}, so the "
            "data cannot inform it. Leave it out, or check the settings that switch it on."
        )
