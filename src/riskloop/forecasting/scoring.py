"""The forecast from one origin of a back-test, scored against what was then observed."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from riskloop.expressions.arrays import Array
from riskloop.forecasting.hub_tables import BASELINE
from riskloop.forecasting.predicting import posterior_predictive, recent_collapse
from riskloop.forecasting.scores import persistence, quantile, weighted_interval_score
from riskloop.inference.filtering.tracks import Track
from riskloop.inference.fits import DRAWS, Fit
from riskloop.inference.observation.observations import DAY
from riskloop.inference.problem import Problem
from riskloop.language.uncertainty.drift import Drift


class Scored(NamedTuple):
    """One target from one origin."""

    columns: dict[str, Any]
    quantiles: Array
    notes: list[str]


def score_origin(
    earlier: Fit | Track,
    whole: Problem,
    origin: np.datetime64,
    days: int,
    drifts: Mapping[str, Drift],
    threads: int | None,
) -> list[Scored]:
    known = earlier._problem.observations
    tested = [(origin < o.dates) & (o.dates <= origin + days * DAY) for o in whole.observations]
    dates = [o.dates[ahead] for o, ahead in zip(whole.observations, tested, strict=True)]
    length = int((origin + days * DAY - whole.start).astype(int)) + 1
    drawn = posterior_predictive(
        earlier,
        {BASELINE: None},
        [past for past, own in zip(known, dates, strict=True) if len(own)],
        [own for own in dates if len(own)],
        DRAWS,
        length,
        threads,
        drifts,
    )
    if isinstance(earlier, Track):
        seed, sound = earlier._filter.seed, not recent_collapse(earlier)
    else:
        seed, sound = earlier._sampler_options.seed, earlier.converged
    parts, paths = [], iter(drawn.paths)
    for past, observation, ahead, own in zip(known, whole.observations, tested, dates, strict=True):
        if len(own):
            observed, ours, count = observation.values[ahead], next(paths), len(own)
            quantiles, naive = ours.quantiles, persistence(past, own, np.random.default_rng(seed))
            columns = {
                "origin": np.full(count, origin),
                "target": np.full(count, past.output, object),
                "date": own,
            }
            columns |= {"horizon": ours.horizons(ours.period_end(origin)), "observed": observed}
            signed = bool(observation.values.min() < 0)
            columns |= _score_columns(quantiles, observed, signed)
            columns |= {
                f"persistence_{name}": part for name, part in _score_columns(naive, observed, signed).items()
            }
            parts.append(Scored(columns | {"converged": np.full(count, sound)}, quantiles, drawn.notes))
    return parts


def _score_columns(quantiles: Array, observed: Array, signed: bool) -> dict[str, Any]:
    """A `signed` series has negative values, and so no score on the log scale."""

    logs = (np.log1p(np.maximum(part, 0)) for part in (quantiles, observed))

    def covers(low: float, high: float) -> Any:
        return (quantile(quantiles, low) <= observed) & (observed <= quantile(quantiles, high))

    return {
        "median": quantile(quantiles, 0.5),
        "lower": quantile(quantiles, 0.025),
        "upper": quantile(quantiles, 0.975),
        "wis": weighted_interval_score(quantiles, observed),
        "log_wis": np.full(len(observed), np.nan) if signed else weighted_interval_score(*logs),
        "coverage_50": covers(0.25, 0.75),
        "coverage_95": covers(0.025, 0.975),
    }
