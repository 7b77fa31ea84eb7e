"""How well a fit would have forecast its own data."""

import datetime as dt
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from riskloop.data.formats.opening import TableSource
from riskloop.data.places import Versions, matched, read_versions
from riskloop.errors import RiskloopError, RiskloopWarning, listing, option, suggestion
from riskloop.forecasting.backtests import Backtest
from riskloop.forecasting.drifting import drifts_for
from riskloop.forecasting.forecasts import problem_of
from riskloop.forecasting.origins import (
    LEAST_KNOWN,
    MOST_ORIGINS,
    Origins,
    as_known,
    check_held,
    choose_origins,
    horizon_days,
    with_held_schedules,
)
from riskloop.forecasting.scoring import Scored, score_origin
from riskloop.inference.filtering.tracks import Track
from riskloop.inference.fits import Fit
from riskloop.inference.fitting import sample_posterior
from riskloop.inference.observation.observations import DAY
from riskloop.inference.places.running import failures, for_each, heed_interruption
from riskloop.inference.places.tracks import Tracks
from riskloop.inference.problem import Problem
from riskloop.keywords import check_progress
from riskloop.language.uncertainty.drift import Drift, Drifts
from riskloop.simulation.study import Progress


def backtest(
    fit: Fit | Track | Tracks,
    *,
    days: int | dt.timedelta = 28,
    origins: Origins = 3,
    hold: Iterable[str] = (),
    drift: Drifts | None = None,
    versions: TableSource | Mapping[str, TableSource] | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Backtest:
    """Fit again to the data up to each origin, forecast the days after it, and score that against the data.

    This is rolling-origin evaluation, by the weighted interval score (Bracher et al. 2021), on the natural scale and
    on that of log(1 + value) (Bosse et al. 2023).

    Args:
        fit: What `fit`, `track`, `open_fit` or `open_track` returned. A track is filtered once, from origin to
            origin.
        days: How far ahead of each origin to forecast.
        origins: Dates, or how many to spread evenly from 40% of the data to `days` before their end. With
            `versions` they begin with the first version.
        hold: Schedules that were not known in advance, such as mobility. After an origin each stays at the mean
            of its last week.
        drift: For a fit: the parameters that drift in each forecast, as for `forecast`.
        versions: The data as they stood, in a table or a file; or a dict of such by output. It has the columns
            of the data, `date`, and `as_of` (or `origin_date`): the date from which a row was known. Each
            origin then sees the latest rows up to itself, and is scored against the data of `fit`.
        threads: How many threads run the model; by default, one per core.
        progress: Called with the origins done, or the places, and their number.

    Returns:
        A `Backtest`, with the `scores` of each forecast value, their `summary` and their `calibration`.

    Example:
        >>> test = rl.backtest(now, days=14, origins=1)
        >>> len(test.scores)
        2
    """
    check_progress(progress)
    places: Mapping[str, Fit | Track] = fit if isinstance(fit, Tracks) else {"": fit}
    problems = [problem_of(one) for one in places.values()]
    if isinstance(fit, Fit) and fit.method == "prior":
        raise RiskloopError(f"A back-test needs a fit, which {option('method', 'prior')} does not make.")
    days, held = horizon_days("days", days), check_held(problems[0], hold)
    drifts = drifts_for(fit, drift)
    stood = {} if versions is None else _versions(versions, problems[0], fit)
    since = min((one.known.min() for own in stood.values() for one in own.values()), default=None)
    longest = max(problems, key=lambda problem: (problem.last, problem.days))
    chosen = choose_origins(
        longest, origins, days, since, MOST_ORIGINS * (1 if isinstance(fit, Fit) else 100)
    )

    def tested(place: str, threads: int | None, progress: Progress | None) -> list[Scored]:
        own = {output: by_place.get(place) for output, by_place in stood.items()}
        return _of_a_place(places[place], chosen, days, held, drifts, own, threads, progress)

    if isinstance(fit, Tracks):
        work = partial(tested, threads=1, progress=heed_interruption)
        found, failed = for_each(
            work, {p: p for p in fit}, fit._threads if threads is None else threads, progress
        )
        notes = failures(failed, len(found), "tested")
    else:
        found, notes = {"": tested("", threads, progress)}, []
    parts = [(place, part) for place, own in found.items() for part in own]
    scores = pd.DataFrame(
        {name: np.concatenate([part.columns[name] for _, part in parts]) for name in parts[0][1].columns}
    )
    if isinstance(fit, Tracks):
        scores.insert(0, "location", [place for place, part in parts for _ in part.columns["date"]])
        if short := [place for place, own in found.items() if _origins(own) < len(chosen)]:
            notes.append(f"{listing(short)} had too few data at some origins, which are left out there.")
    elif _origins(found[""]) < len(chosen):
        notes.append("Origins at which too few values were known are left out.")
    notes += dict.fromkeys(note for _, part in parts for note in part.notes)
    if doubtful := list(scores["origin"][~scores["converged"]].dt.strftime("%Y-%m-%d").unique()):
        what, fault = ("fits", "not converged") if isinstance(fit, Fit) else ("particles", "collapsed")
        notes.append(
            f"The back-test's {what} of '{longest.model.name}' up to {listing(doubtful)} have {fault}."
        )
    for note in notes:
        warnings.warn(note, RiskloopWarning, stacklevel=2)
    return Backtest(scores, np.hstack([part.quantiles for _, part in parts]))


def _origins(parts: Sequence[Scored]) -> int:
    return len({part.columns["origin"][0] for part in parts})


def _versions(given: Any, problem: Problem, fit: object) -> dict[str, Mapping[str, Versions]]:
    """By output and place. An output that has none is taken as never revised."""
    columns = {observed.output: observed.column for observed in problem.observations}
    sources = given if isinstance(given, Mapping) else dict.fromkeys(columns, given)
    found: dict[str, Mapping[str, Versions]] = {}
    for output, source in sources.items():
        if output not in columns:
            raise RiskloopError(
                f"'{output}' is not observed, so it has no versions. {suggestion(output, columns)}"
            )
        column = columns[output].removesuffix(f" ({output})")
        read = read_versions(source, column, fit._each if isinstance(fit, Tracks) else None)
        spelling = matched(read, fit if isinstance(fit, Tracks) else ())
        found[output] = {spelling[label]: one for label, one in read.items()}
    return found


def _of_a_place(
    fit: Fit | Track,
    origins: Sequence[np.datetime64],
    days: int,
    held: Sequence[str],
    drifts: Mapping[str, Drift],
    versions: Mapping[str, Versions | None],
    threads: int | None,
    progress: Progress | None,
) -> list[Scored]:
    whole, known, parts = fit._problem, fit, []
    for done, origin in enumerate(origins):
        if progress:
            progress(done, len(origins))
        seen = [as_known(observed, origin, versions) for observed in whole.observations]
        has_more = any(
            np.any((origin < o.dates) & (o.dates <= origin + days * DAY)) for o in whole.observations
        )
        pairs = zip(seen, whole.observations, strict=True)
        if not has_more or any(len(one.dates) < min(LEAST_KNOWN, len(o.dates)) for one, o in pairs):
            continue
        if isinstance(known, Track):
            known = known._continued(known._filter.with_data(seen, None), threads)
            base = with_held_schedules(known._problem, held, origin)
            earlier: Fit | Track = Track(replace(known._filter, base=base), known._history, threads)
        else:
            base = with_held_schedules(whole.with_data(seen, None), held, origin)
            earlier = sample_posterior(base, known._sampler_options, threads, None)
        parts += score_origin(earlier, whole, origin, days, drifts, threads)
    if not parts:
        raise RiskloopError(f"At no origin were {LEAST_KNOWN} values known, with others to come.")
    return parts
