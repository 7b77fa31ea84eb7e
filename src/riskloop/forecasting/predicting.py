"""Making forecasts and what-ifs from a fit or a track."""

import datetime as dt
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from riskloop.errors import RiskloopError, RiskloopWarning, listing, option
from riskloop.expressions.arrays import Array
from riskloop.expressions.dates import DateLike, When, as_date, day_number
from riskloop.forecasting.drifting import drifts_for
from riskloop.forecasting.forecasts import Forecast, end_of, problem_of
from riskloop.forecasting.hub_tables import (
    BASELINE,
    WHAT_IF,
    Paths,
    check_reference,
    usual_reference,
)
from riskloop.forecasting.scenario_runs import scenario_runs
from riskloop.forecasting.what_ifs import WhatIf
from riskloop.inference.filtering.irregularities import lost_track
from riskloop.inference.filtering.tracks import Track
from riskloop.inference.fits import DRAWS, Fit
from riskloop.inference.observation.likelihoods import LIKELIHOODS
from riskloop.inference.observation.observations import DAY, Dates, Observation
from riskloop.inference.observation.output_kinds import kind_of
from riskloop.inference.places.running import failures, for_each
from riskloop.inference.places.tracks import Tracks
from riskloop.inference.problem import Problem
from riskloop.keywords import name_list, whole_number
from riskloop.language.uncertainty.drift import Drift, Drifts
from riskloop.simulation.study import check_fits

MOST_DAYS = 36_500
# A filter forgets a collapse within about so many dates, unless it has free parameters.
_STAGES_TO_RECOVER = 12
# A place whose last value is older than this is more than late.
_MOST_DAYS_LATE = 31


def forecast(
    fit: Fit | Track | Tracks,
    settings: Mapping[str, Any] | None = None,
    *,
    days: When,
    since: When | None = None,
    drift: Drifts | None = None,
    keep: Iterable[str] = (),
    draws: int = DRAWS,
    reference_date: DateLike | None = None,
    threads: int | None = None,
) -> Forecast:
    """Run a fit's draws beyond its data; with `settings`, once as fitted and once changed, on the same draws.

    Args:
        fit: What `fit`, `track`, `open_fit` or `open_track` returned. What drifts goes on drifting, unless the
            what-if gives it a value. Many places are all forecast from the last date of any of them.
        settings: The what-if. A value replaces the fitted one, and `name.factor` scales it in each draw.
        days: How many days after the data to look ahead, or the last date.
        since: The date or day from which the settings hold, or "start". By default, the day after the data.
        drift: For a fit: by parameter, the standard deviation of a day's change in its logarithm, as for `track`.
            The drift begins in the last days of the data, whose effects they hardly show yet. With real data, let
            the transmission rate or R0 drift by 0.04.
        keep: Further outputs to forecast, day by day and without reporting noise.
        draws: How many of the posterior's draws to run.
        reference_date: The date from which a hub counts horizons. It changes no date that is forecast.
        threads: How many threads run the model; by default, one per core.

    Returns:
        A `Forecast`, which holds draws from the posterior predictive distribution and their `quantiles`.

    Example:
        >>> masks = rl.forecast(fit, {"beta.factor": 0.7}, days=28)
        >>> masks.scenarios
        ['baseline', 'what-if']
    """
    end = end_of(fit)
    if settings is not None and not isinstance(settings, Mapping):
        raise RiskloopError(f"A what-if is a dict from parameter names to values, not {settings!r:.60}.")
    if since is not None and not settings:
        raise RiskloopError(f"{option('since')} says when a what-if begins, but no setting is changed.")
    ahead, draws = _days_ahead(end, days), whole_number("draws", draws, 20, 100_000)
    given = None if reference_date is None else np.datetime64(as_date(reference_date, "The reference date"))
    work = partial(
        _of_a_place, settings, end, ahead, since, name_list("keep", keep), draws, drifts_for(fit, drift)
    )
    if isinstance(fit, Tracks):
        found, failed = for_each(partial(work, 1), fit, fit._threads if threads is None else threads)
        notes = failures(failed, len(found), "forecast")
        notes += [f"{listing(fit.failed, 60)} could not be tracked, so there is no forecast."] * bool(
            fit.failed
        )
    else:
        found, notes = {"": work(threads, fit)}, []
    paths = [replace(one, place=place) for place, own in found.items() for one in own.paths]
    outcomes = {(place, *key): values for place, own in found.items() for key, values in own.outcomes.items()}
    places_by_note: dict[str, list[str]] = {}
    for place, own in found.items():
        for note in own.notes:
            places_by_note.setdefault(note, []).append(place)
    notes += [f"In {listing(places)}: " * any(places) + note for note, places in places_by_note.items()]
    if given is not None:
        check_reference(paths, given)
    for note in notes:
        warnings.warn(note, RiskloopWarning, stacklevel=2)
    name = problem_of(next(iter(fit.values())) if isinstance(fit, Tracks) else fit).model.name
    return Forecast(fit, paths, outcomes, usual_reference(paths, end) if given is None else given, name)


class Predictions(NamedTuple):
    """Of one place. `outcomes` are by scenario and quantity."""

    paths: list[Paths]
    outcomes: dict[tuple[str, str], Array]
    notes: list[str]


def _of_a_place(
    settings: Mapping[str, Any] | None,
    end: np.datetime64,
    ahead: int,
    since: When | None,
    keep: list[str],
    draws: int,
    drifts: Mapping[str, Drift],
    threads: int | None,
    fit: Fit | Track,
) -> Predictions:
    problem = fit._problem
    targets, today = (
        [*problem.observations, *_unobserved(problem, keep)],
        int((end - problem.start).astype(int)) + 1,
    )
    first = problem.days if isinstance(fit, Track) and since is None else 0
    check_fits(64 * draws * len(targets) * (today + ahead - first), "Ask for fewer draws or days.")
    scenarios: dict[str, WhatIf | None] = {BASELINE: None}
    if settings:
        day = today if since is None else _first_day(problem, since, today + ahead)
        scenarios = {name: WhatIf(problem, settings, day, name == WHAT_IF) for name in (BASELINE, WHAT_IF)}
    dates = [target.dates_after(end, ahead) for target in targets]
    for target in (target for target, own in zip(targets, dates, strict=True) if not len(own)):
        raise RiskloopError(
            f"'{target.output}' has {target.description}, and no date of it falls in {ahead} days."
        )
    found = posterior_predictive(fit, scenarios, targets, dates, draws, today + ahead, threads, drifts)
    found.notes.extend(_doubts(fit))
    if end - problem.last > _MOST_DAYS_LATE * DAY:
        found.notes.append(
            f"The last value is of {problem.last}, but the forecast begins after {end}, where the data of other "
            "places end. Check the dates."
        )
    pairs = [(values, found.outcomes.get((WHAT_IF, key[1]))) for key, values in found.outcomes.items()]
    if settings and all(
        np.allclose(one, other, rtol=1e-9, atol=0) for one, other in pairs if other is not None
    ):
        hint = f" A setting that acts only on day 0 or in the past needs {option('since', 'start')}."
        found.notes.append(
            f"The what-if ({listing(settings)}) changes nothing in this forecast." + hint * (since != "start")
        )
    return found


def _doubts(fit: Fit | Track) -> Iterator[str]:
    if isinstance(fit, Fit):
        if fit.method == "prior":
            yield "Nothing was fitted: this is a forecast from the priors alone."
        elif not fit.converged:
            yield "The fit has not converged, so the intervals of its forecast are not to be relied on."
        return
    for output, since in lost_track(fit._filter, fit._history.records).items():
        yield f"The filter lost track of '{output}' on {since}, so the forecast is not to be relied on."
    if (date := recent_collapse(fit)) is not None:
        yield f"The particles collapsed on {date}, so the forecast's intervals may be too narrow."


def recent_collapse(track: Track) -> dt.date | None:
    """The last one, if it still bears on a forecast."""
    problem, dates = track._filter, track.collapsed
    if not dates:
        return None
    since = problem.date(
        problem.stages[0 if problem.base.free_parameters.names else -_STAGES_TO_RECOVER :][0].day
    )
    return dates[-1] if np.datetime64(dates[-1]) >= since else None


def _days_ahead(end: np.datetime64, days: When) -> int:
    ahead = day_number(days, as_date(end, "The end of the data"), "The end of the forecast")
    if not 1 <= ahead <= MOST_DAYS or ahead % 1:
        raise RiskloopError(
            f"A forecast ends 1 to {MOST_DAYS:,} whole days after the data do ({end}), not {ahead:g}."
        )
    return int(ahead)


def _first_day(problem: Problem, since: When, last_day: int) -> float | None:
    day = 0 if since == "start" else day_number(since, problem.start_date, "The beginning of the what-if")
    if day >= last_day:
        raise RiskloopError(
            f"The what-if begins ({since}) after the forecast ends ({problem.start + (last_day - 1) * DAY})."
        )
    return day if day > 0 else None


def _unobserved(problem: Problem, keep: Iterable[str]) -> list[Observation]:
    observed, today = [observation.output for observation in problem.observations], np.array([problem.last])
    return [
        Observation(name, "", today, np.zeros(1), kind_of(problem.model, name) or "level", 1, errors="")
        for name in dict.fromkeys(name_list("keep", keep))
        if name not in observed
    ]


def posterior_predictive(
    fit: Fit | Track,
    scenarios: Mapping[str, WhatIf | None],
    targets: Sequence[Observation],
    dates: Sequence[Dates],
    draws: int,
    days: int,
    threads: int | None,
    drifts: Mapping[str, Drift],
) -> Predictions:
    """Run the draws in each scenario and add reporting noise. Draws that fail in one are left out of all."""
    paths, outcomes, finished, cause = [], {}, np.ones(draws, bool), ""
    for runs in scenario_runs(fit, scenarios, targets, dates, draws, days, threads, drifts):
        scenario, batch = runs.scenario, runs.batch
        finished &= batch.status == 0
        cause = runs.cause if batch.status.any() else cause
        for target, own, expected, drawn in zip(targets, dates, runs.expected, runs.reported, strict=True):
            whole = isinstance(fit, Track) and bool(target.errors) and LIKELIHOODS[target.errors].for_counts
            paths.append(Paths("", scenario, target.output, target.period, own, drawn.T, whole))
            if target.kind == "level":
                outcomes[scenario, f"{target.output}, highest ahead"] = expected.max(axis=1)
            else:
                outcomes[scenario, f"{target.output}, total ahead"] = expected.sum(axis=1)
        for name, metric in batch.metrics.items():
            if metric.ndim == 1:
                outcomes[scenario, f"{name}, whole run"] = metric
    if not finished.any():
        raise RiskloopError(f"Every run of the forecast failed: {cause}.")
    note = f"{np.sum(~finished):,} of the forecast's {draws:,} draws failed and are left out: {cause}."
    if finished.all():
        return Predictions(paths, outcomes, [])
    return Predictions(
        [replace(one, values=one.values[:, finished]) for one in paths],
        {key: values[finished] for key, values in outcomes.items()},
        [note],
    )
