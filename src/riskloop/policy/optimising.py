"""Minimising or maximising a metric, subject to limits on others."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any, Unpack

from riskloop.engine.options import DeterministicOptions, Options
from riskloop.errors import RiskloopError, listing, option, warn
from riskloop.expressions.arrays import Array
from riskloop.expressions.dates import When, day_number
from riskloop.inference.filtering.tracks import Track
from riskloop.inference.fits import Fit
from riskloop.keywords import check_progress, name_list, whole_number
from riskloop.language.model import Model
from riskloop.language.settings import Settings
from riskloop.language.uncertainty.priors import Range
from riskloop.policy.choices import Choices
from riskloop.policy.criteria import Aim, Limit, Measure
from riskloop.policy.policies import Policy
from riskloop.policy.study import PolicyStudy
from riskloop.simulation.grid import varied_names
from riskloop.simulation.overriding import merged, overrides
from riskloop.simulation.rows import Progress

MOST_DRAWS = 10_000


def optimise(
    model: Model | Fit,
    settings: Mapping[str, Any] | None = None,
    *,
    minimise: str | None = None,
    maximise: str | None = None,
    free: Mapping[str, Range],
    changing: Mapping[str, int] | None = None,
    since: When | None = None,
    subject_to: str | Iterable[str] = (),
    against: str | None = None,
    points: int = 9,
    table: Any = None,
    draws: int | None = None,
    starts: int = 4,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
    **options: Unpack[DeterministicOptions],
) -> Policy:
    """Find the values that make a metric least or greatest within limits on others. Each note is also a warning.

    Each start runs differential evolution (Storn and Price 1997) if there are up to six numbers to choose, and then
    SLSQP (Kraft 1988). A plain run verifies the answer. If no policy is found that meets the limits, the error says
    how near the closest came.

    Args:
        model: A model, or a fit, whose draws then stand for what is uncertain.
        settings: Fixed values.
        minimise: A metric, or `name[label]`. Over draws it is their mean, or else `quantile(name, 0.9)`.
        maximise: The same, in its place.
        free: For each address its range, as `(low, high)` or `(low, high, "log")`. An array stands for each of
            its elements, and a schedule for each of its levels.
        changing: Free parameters that take a new level every so many days.
        since: The day or date on which free numbers take hold: by default day 0 or, for a fit, the end of its
            data.
        subject_to: Limits such as "highest <= 0.05", whose metrics are written as for `minimise`.
        against: A second metric to keep low, or "-name" to keep it high. The trade-off between the two is
            traced.
        points: How many policies the trade-off has at most.
        table: Parameter sets to take as the draws, as for `sweep`.
        draws: How many of a fit's draws to use (100).
        starts: How many independent searches to make.
        seed: The same seed gives the same policy.
        threads: How many threads run the model; by default, one per core.
        progress: Called with the searches done, and their number.
        **options: `days`, `start_date`, and `step` or `tolerance`, as in `simulate`.

    Returns:
        A `Policy`, with the `settings` that repeat it and its `metrics`.

    Example:
        >>> best = rl.optimise(sir, maximise="size", free={"beta": (0.3, 1)}, subject_to="highest <= 1e5", starts=1)
        >>> round(best.metrics["highest"], -2)
        100000.0
    """
    check_progress(progress)
    for name in options.keys() - DeterministicOptions.__annotations__.keys():
        raise RiskloopError(
            f"A policy is optimised on deterministic runs, which take no {option(name)}. Their options are "
            f"{listing(DeterministicOptions.__annotations__)}."
        )
    if settings is not None and not hasattr(settings, "items"):
        raise RiskloopError(f"Settings are a dict from parameter names to values, not {settings!r:.60}.")
    if isinstance(model, Track):
        raise RiskloopError(
            "A policy is optimised on deterministic runs from day 0, which a track does not have. Use a fit, or "
            "compare policies as what-ifs of the track's forecast."
        )
    fit, settings = model if isinstance(model, Fit) else None, dict((settings or {}).items())
    if isinstance(model, Fit):
        if table is not None or options.get("start_date") is not None:
            raise RiskloopError(
                "A fit brings its own draws and start date, so it takes no table or start date."
            )
        if model._problem.is_stochastic:
            raise RiskloopError(
                "This fit is stochastic, and a policy is optimised on deterministic runs. To use its parameters "
                "in those, pass fit.model, fit.settings and table=fit.draws()."
            )
        if not (options.get("step") or options.get("tolerance")):
            options.update(model._problem.solver)  # type: ignore[typeddict-item]
        table = model.draws(100 if draws is None else draws)
        fixed = [name for name in table if overrides(settings, name)]
        table, options["start_date"] = table.drop(columns=fixed), model.start_date
        since = model._problem.days if since is None else since
        settings = merged(model.model, model.settings, settings, fixed)
        model = model.model
    elif draws is not None:
        raise RiskloopError(f"{option('draws')} is for a fit, which takes the place of the model.")
    Settings.check_model(model)
    run = Options.of(model, options)  # type: ignore[arg-type]
    day = 0 if since is None else day_number(since, run.start_date, option("since"))
    if not 0 <= day < run.days:
        raise RiskloopError(
            f"The policy takes hold on day {day:g}, but the run lasts from day 0 to day {run.days}. "
            f"Change {option('since')} or {option('days')}."
        )
    drawn = _columns(Settings(model, settings, run.start_date), table)
    if (minimise is None) == (maximise is None):
        raise RiskloopError(f"Name one metric, either to {option('minimise')} or to {option('maximise')}.")
    aim = Aim(
        Measure.of(maximise if minimise is None else minimise, model, bool(drawn)), -1 if maximise else 1
    )
    limits = [
        Limit.of(text, model, bool(drawn), run.start_date) for text in name_list("subject_to", subject_to)
    ]
    other = None if against is None else _second_aim(against, aim, model, bool(drawn))
    choices = Choices(model, settings, drawn, free, changing or {}, day, run)
    starts, points = whole_number("starts", starts, 1, 1000), whole_number("points", points, 2, 1000)

    searches, total = itertools.count(1), starts if other is None else 2 * starts + points

    def done() -> None:
        if progress:
            progress(next(searches), total)

    study = PolicyStudy(model, choices, [aim, *filter(None, [other])], limits, options, seed, threads, done)
    policy = study.policy(starts, points, fit)
    for note in policy.notes:
        warn(note)
    return policy


def _columns(settings: Settings, table: Any) -> dict[str, Array]:
    columns = {name: settings.column(name, table[name]) for name in varied_names(None, table)}
    lengths = set(map(len, columns.values()))
    if len(lengths) > 1:
        raise RiskloopError(f"The table's columns differ in length: {listing(columns)}.")
    if max(lengths, default=0) > MOST_DRAWS:
        raise RiskloopError(f"A policy is optimised over at most {MOST_DRAWS:,} draws, not {max(lengths):,}.")
    return columns


def _second_aim(text: str, first: Aim, model: Model, has_draws: bool) -> Aim:
    is_high = isinstance(text, str) and text.startswith("-")
    aim = Aim(Measure.of(text[1:] if is_high else text, model, has_draws), -1 if is_high else 1)
    if aim.measure == first.measure:
        raise RiskloopError(f"A trade-off needs two different metrics, not '{first.measure.text}' twice.")
    return aim
