"""Following an outbreak with a particle filter."""

import hashlib
import json
import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from riskloop.data.formats.opening import TableSource
from riskloop.data.places import matched, read_places
from riskloop.engine.options import DeterministicOptions
from riskloop.errors import RiskloopError, RiskloopWarning, listing, option
from riskloop.expressions.addresses import Address
from riskloop.expressions.dates import DateLike
from riskloop.inference.filtering import storage
from riskloop.inference.filtering.bootstrap import History, run_filter
from riskloop.inference.filtering.particles import Propagator
from riskloop.inference.filtering.problem import FilterProblem, build_filter_problem
from riskloop.inference.filtering.tracks import Track
from riskloop.inference.observation.checking import (
    Data,
    Observe,
    columns_by_output,
    dated_rows,
    observed_columns,
    split_settings,
)
from riskloop.inference.observation.likelihoods import LikelihoodName
from riskloop.inference.places.running import Task, for_each
from riskloop.inference.places.tracks import INDEX_NAME, Tracks, read_tracks, rows_of_places
from riskloop.inference.schema import encode_problem
from riskloop.keywords import check_progress, whole_number
from riskloop.language.model import Model
from riskloop.language.settings import Settings
from riskloop.language.uncertainty.drift import Drifts
from riskloop.language.uncertainty.priors import PriorLike
from riskloop.simulation.rows import Progress

PARTICLES = 2000
# A folder that holds one of these is a saved track.
SAVED_NAMES = (storage.FILE_NAME, INDEX_NAME)


def track(
    model: Model,
    settings: Mapping[str, Any] | None = None,
    *,
    data: Data | Mapping[str, pd.DataFrame],
    observe: Observe,
    free: Mapping[str, PriorLike] | None = None,
    drift: Drifts | None = None,
    errors: LikelihoodName | None = None,
    outliers: float | Mapping[str, float] | None = None,
    first: DateLike | None = None,
    last: DateLike | None = None,
    each: str | None = None,
    places: TableSource | None = None,
    resume: Track | Tracks | None = None,
    particles: int = PARTICLES,
    stochastic: bool = False,
    population: float | None = None,
    seed: int = 0,
    client: Any = None,
    threads: int | None = None,
    progress: Progress | None = None,
    **options: Unpack[DeterministicOptions],
) -> Any:
    """Follow an outbreak through its data, with a model that drifts or is stochastic. Each note is also a warning.

    This is the bootstrap particle filter (Gordon, Salmond and Smith 1993). Free parameters that do not drift are
    renewed by kernel shrinkage (after Liu and West 2001). What the model declares with `Model.tracking` fills in
    what is not given here.

    Args:
        model: The model to follow.
        settings: Fixed values, also of observed outputs, as for `fit`.
        data: A Series by date; for several outputs, a DataFrame or a dict of Series. It may have gaps, and
            negative counts are skipped. With `each`, a long DataFrame with a column of dates, or a dict of such
            by the column of values.
        observe: The output that the data measure, or a dict from outputs to columns.
        free: Priors, as for `fit`. For a parameter that drifts, the prior is that of its value on day 0.
        drift: By parameter, the standard deviation of a day's change in its logarithm; or a dict of that as
            `sd`, with `every`, `tails`, `pull` and `level` as for `simulate`. `OUTPUT.share` and `.noise` can
            drift too.
        errors: `negative-binomial` (the default for counts), or another of those of `fit`, for all outputs.
        outliers: The share of values that may be wild, for all outputs or by output. By default there are none.
        first: The first date of the data to use.
        last: The last one.
        each: The column of the data that names the places, each of which is tracked by itself.
        places: A table or a file with that column. Another column that is named like a parameter sets it by
            place.
        resume: An earlier result. Where it was set up alike, the filter goes on from it, and keeps its values
            from before these data begin.
        particles: How many runs follow the data.
        stochastic: Whether whole people move at random. An observed flux then counts those who did move.
        population: The people in a stochastic run of a model in shares.
        seed: The same seed gives the same result, on any number of threads.
        client: With `each`, a dask.distributed Client or a scheduler's address, to do the work.
        threads: How many threads run the model; by default, one per core.
        progress: Called with the dates done, or the places, and their number.
        **options: `start_date`, `days`, and `step` or `tolerance`, as in `simulate`.

    Returns:
        A `Track`, with the `log_likelihood`, today's `estimates`, and `filtered` and `smoothed` bands. With
        `each`, `Tracks`: one for each place, and the causes of those that `failed`.

    Example:
        >>> now = rl.track(sir, {"cases.noise": 0.1}, data=reported, observe="cases", drift={"beta": 0.01})
        >>> float(now.estimates.loc["beta", "estimate"].round(1))
        0.5
    """
    check_progress(progress)
    if resume is not None and not isinstance(resume, Track if each is None else Tracks):
        raise RiskloopError(
            f"{option('resume')} takes an earlier result of the same call, not {resume!r:.60}."
        )
    build = partial(
        build_filter_problem,
        model,
        free=free,
        drift=drift,
        errors=errors,
        outliers=outliers,
        first=first,
        last=last,
        particles=particles,
        options={**options, "stochastic": stochastic, "population": population},
    )
    if each is not None:
        earlier = resume._known if isinstance(resume, Tracks) else {}
        tasks, failed = _tasks_of_places(build, model, settings, data, observe, each, places, seed, earlier)
        if first is None:
            _check_history(earlier, tasks)
        for problem, _ in list(tasks.values())[:1]:
            _check_population(problem, len(tasks))
        return Tracks._of(each, tasks, failed, earlier, client, threads, progress)
    for name in (name for name, given in {"places": places, "client": client}.items() if given is not None):
        raise RiskloopError(
            f"{option(name)} is for many places. Name their column with {option('each', ...)}."
        )
    problem, history = _task(
        partial(build, settings, seed=seed), data, observe, resume if isinstance(resume, Track) else None
    )
    if isinstance(resume, Track) and first is None:
        _check_history({"": resume}, {"": (problem, history)})
    _check_population(problem, 1)
    filtered = run_filter(Propagator(problem, threads), history, progress)
    result = Track(problem, filtered, threads, len(history.records))
    for note in result._new_notes():
        warnings.warn(note, RiskloopWarning, stacklevel=2)
    return result


def _tasks_of_places(
    build: Callable[..., FilterProblem],
    model: Model,
    settings: Mapping[str, Any] | None,
    data: Any,
    observe: Any,
    each: str,
    places: TableSource | None,
    seed: int,
    earlier: Mapping[str, Track],
) -> tuple[dict[str, Task], dict[str, str]]:
    Settings.check_model(model)
    split_settings(settings, [])
    whole_number("seed", seed, 0, 2**63 - 1)
    if not isinstance(each, str):
        raise RiskloopError(f"{option('each')} is the name of a column, not {each!r:.60}.")
    columns = observed_columns(observe)
    found = rows_of_places(data, columns, each)
    choices = [name for name, parameter in model.parameters.items() if parameter.choices]
    numbers = [name for name in model.parameters if name not in choices]
    table = {} if places is None else read_places(places, each, numbers, choices)
    listed = matched(found, table)
    # A code keeps its leading zeros if either table has them.
    labels = {max(label, listed[label], key=len): label for label in found}

    # A place whose rows are gone has failed, and so keeps its state, for as long as the table lists it.
    gone = matched((old for old, new in matched(earlier, labels).items() if new not in labels), table)
    if dropped := [place for place, label in gone.items() if label not in table]:
        note = f"The earlier track of {listing(dropped, 60)} is dropped, as the data have no rows for it."
        warnings.warn(note, RiskloopWarning, stacklevel=3)

    def task(place: str) -> Task:
        if place in gone:
            raise RiskloopError("The data have no rows for it.")
        rows, own = found[labels[place]], table.get(listed[labels[place]], {})
        if places is not None and not own:
            raise RiskloopError(f"The table of places has no row for it ({option('places', ...)}).")
        for name in (name for name, value in own.items() if pd.isna(value)):
            raise RiskloopError(f"The table of places has no '{name}' for it.")
        for column in (column for output, column in columns.items() if output not in rows):
            raise RiskloopError(f"'{column}' has no values.")
        series = {
            columns[o]: pd.Series(values, pd.DatetimeIndex(dates)) for o, (dates, values) in rows.items()
        }
        own_seed = int.from_bytes(hashlib.sha256(f"{seed} {place}".encode(errors="replace")).digest()[:7])
        built = partial(build, {**(settings or {}), **own}, seed=own_seed)
        return _task(built, series, columns, earlier.get(place))

    return for_each(task, {place: place for place in sorted({*labels, *gone} - set(dropped))}, 1)


def _check_population(problem: FilterProblem, places: int) -> None:
    """A default hardly suits several places, or a model that starts from the counts of whatever place it is given."""
    base = problem.base
    decided = {Address.parse(name).name for name in (*base.given, *base.priors)}
    if "population" not in base.model.parameters or "population" in decided:
        return
    if places > 1:
        note = (
            "Every place has the model's default 'population'. Give each its own in a column of that name in "
            f"{option('places', ...)}."
        )
    elif problem.first_counts:
        people = base.fixed.current("population")
        note = f"The model's default 'population' of {people:,.0f} is used. Set that of the place."
    else:
        return
    warnings.warn(note, RiskloopWarning, stacklevel=3)


def _check_history(earlier: Mapping[str, Track], tasks: Mapping[str, Task]) -> None:
    """A fresh start on recent rows alone loses the values that going on would have kept."""

    def first(problem: FilterProblem) -> np.datetime64:
        return min(observed.dates[0] for observed in problem.base.observations)

    lost = [p for p in earlier if p in tasks and first(tasks[p][0]) > first(earlier[p]._filter)]
    if lost:
        warnings.warn(
            f"In {listing(lost)}: "
            * any(lost)
            + "The earlier track was set up differently, so the filter starts "
            "afresh, without its values from before these data. Give the whole series to keep them.",
            RiskloopWarning,
            stacklevel=3,
        )


def _task(build: Callable[..., FilterProblem], data: Any, observe: Any, earlier: Track | None) -> Task:
    """The problem, and as much of an earlier history as holds for it."""
    if earlier is not None:
        with suppress(RiskloopError):
            columns = columns_by_output(data, observe)
            joined = {
                column: _joined(earlier._filter, o, column, series) for o, (column, series) in columns.items()
            }
            problem = build(data=joined, observe={output: column for output, (column, _) in columns.items()})
            if _setup(problem) == _setup(earlier._filter):
                rows = {o.output: (o.dates, o.values) for o in problem.base.observations}
                return earlier._task(replace(problem, revised=earlier._filter.updated(rows).revised))
    return build(data=data, observe=observe), History([], {})


def _joined(earlier: FilterProblem, output: str, column: str, series: Any) -> pd.Series:
    """The series, after the earlier values from before its first one."""
    dates, values = dated_rows(column, series)
    begins = np.append(dates[~np.isnan(values)], np.datetime64("9999-01-01"))[0]
    rows = {np.datetime64(date): value for date, value in earlier.negative.get(output, {}).items()}
    for known in (known for known in earlier.base.observations if known.output == output):
        rows |= dict(zip(known.dates, known.values, strict=True))
    rows = {date: value for date, value in rows.items() if date < begins}
    kept = ~np.isin(dates, np.array(list(rows), dates.dtype))
    return pd.Series([*rows.values(), *values[kept]], pd.DatetimeIndex([*rows, *dates[kept]]), float)


def _setup(problem: FilterProblem) -> object:
    """All that decides a track, but for its data."""
    stored = dict(encode_problem(problem.base))
    stored.pop("blank_until", None)
    stored["observations"] = [{**one, "dates": None, "values": None} for one in stored["observations"]]
    stored["settings"] = {k: v for k, v in stored["settings"].items() if k not in problem.first_counts}
    own = problem.particles, problem.seed, list(problem.drift.items()), problem.outliers, problem.first_counts
    return problem.base.model.to_json(), json.dumps(stored, default=float), own


def open_track(path: str | os.PathLike[str]) -> Any:
    """Open what `Track.save` or `Tracks.save` wrote.

    Args:
        path: The folder, or the particles.nc or places.json in it.

    Returns:
        The `Track` or the `Tracks` as they were saved.

    Example:
        >>> now.save("last-week")
        >>> rl.open_track("last-week").log_likelihood == now.log_likelihood
        True
    """
    path = Path(path)
    if path.is_dir():
        found = [path / name for name in SAVED_NAMES if (path / name).is_file()]
        if len(found) > 1:
            raise RiskloopError(f"'{path}' holds both {' and '.join(SAVED_NAMES)}. Name the one to open.")
        path = found[0] if found else path / storage.FILE_NAME
    return (
        read_tracks(path) if path.name == INDEX_NAME and path.is_file() else Track(*storage.read_track(path))
    )
