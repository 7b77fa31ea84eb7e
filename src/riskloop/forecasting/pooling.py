"""Several forecasts as one."""

import math
from collections import ChainMap
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from riskloop.errors import RiskloopError, listing, option, warn
from riskloop.expressions.arrays import Array
from riskloop.forecasting.forecasts import Forecast
from riskloop.forecasting.hub_tables import Paths
from riskloop.inference.places.tracks import Tracks
from riskloop.keywords import is_number


def pool(forecasts: Iterable[Forecast], weights: Iterable[float] | None = None) -> Forecast:
    """Mix several forecasts into their linear pool (Stone 1961), by taking whole paths from each.

    Args:
        forecasts: Of several models or settings, for the same scenarios, dates and reference date. Only the
            targets and the outcomes that all of them have are kept. A place is pooled from those that have it.
        weights: The share of each; by default they are equal.

    Returns:
        A `Forecast`, with as many draws as the weights allow. Its `fit` is that of the first, with any further places.

    Example:
        >>> pooled = rl.pool([ahead, rl.forecast(now, days=28)], weights=[2, 1])
    """
    members = list(forecasts) if isinstance(forecasts, Iterable) else []
    if not members or not all(isinstance(member, Forecast) for member in members):
        raise RiskloopError(f"Expected a list of what rl.forecast returns, not {forecasts!r:.60}.")
    shares = _shares(weights, len(members))
    if len(references := sorted({member.reference_date for member in members})) > 1:
        raise RiskloopError(f"The forecasts have different reference dates: {listing(references)}.")
    targets = set.intersection(*({one.target for one in member._paths} for member in members))
    if not targets:
        raise RiskloopError("The forecasts have no target in common. Give their outputs the same name.")
    if len({bool(member._paths[0].place) for member in members}) > 1:
        raise RiskloopError("Forecasts of many places cannot be pooled with a forecast of one.")
    paths, outcomes, incomplete = list[Paths](), dict[tuple[str, str, str], Array](), []
    by_place = [_by_place(member, targets) for member in members]
    counted = [(share, own) for share, own in zip(shares, by_place, strict=True) if share]
    for place in sorted({place for _, own in counted for place in own}):
        having = [(share, own[place]) for share, own in counted if place in own]
        incomplete += [place] * (len(having) < len(counted))
        mixture = _mixed(np.array([share for share, _ in having]), [parts for _, parts in having])
        paths += mixture.paths.values()
        outcomes |= mixture.outcomes
    if incomplete:
        warn(f"Not all of the forecasts have {listing(incomplete, 60)}. The pool there is of those that do.")
    name = f"pool of {len(members)} forecasts"
    return Forecast(_joined([member.fit for member in members]), paths, outcomes, members[0]._reference, name)


def _joined(fits: list[Any]) -> Any:
    """The first, with the tracks of any places that only later ones have."""
    first = fits[0]
    if not isinstance(first, Tracks) or all(set(other) <= set(first) for other in fits):
        return first
    tracks = dict(sorted(ChainMap(*fits).items()))
    failed = {place: cause for place, cause in first.failed.items() if place not in tracks}
    return Tracks(first._each, tracks, failed, {}, first._threads)


class _Place(NamedTuple):
    """A forecast's paths for one place, by scenario and target, and its outcomes there."""

    paths: dict[tuple[str, str], Paths]
    outcomes: dict[tuple[str, str, str], Array]


def _by_place(forecast: Forecast, targets: set[str]) -> dict[str, _Place]:
    places = {one.place: _Place({}, {}) for one in forecast._paths}
    for one in (one for one in forecast._paths if one.target in targets):
        places[one.place].paths[one.scenario, one.target] = one
    for key, values in forecast._outcomes.items():
        places[key[0]].outcomes[key] = values
    return places


def _mixed(shares: Array, members: list[_Place]) -> _Place:
    for key, one in {key: one for member in members for key, one in member.paths.items()}.items():
        if not all(key in own and np.array_equal(own[key].dates, one.dates) for own, _ in members):
            raise RiskloopError(
                f"Not all of the forecasts have the {one.scenario} of '{one.target}'"
                f"{f' in {one.place}' * bool(one.place)}, on the same dates."
            )
    # How many paths each member gives, and an order in which any first few are a fair sample.
    sizes = np.array([member.paths[key].values.shape[1] for member in members])
    counts = np.rint(shares * (sizes / shares).min()).astype(int)
    order = np.argsort(np.concatenate([(np.arange(n) + 0.5) / max(n, 1) for n in counts]), kind="stable")

    def mixed(parts: Iterable[Array]) -> Array:
        return np.concatenate([part[..., :n] for part, n in zip(parts, counts, strict=True)], -1)[..., order]

    paths = {
        key: replace(
            first,
            values=mixed(member.paths[key].values for member in members),
            whole=all(member.paths[key].whole for member in members),
        )
        for key, first in members[0].paths.items()
    }
    shared = [name for name in members[0].outcomes if all(name in member.outcomes for member in members)]
    return _Place(paths, {name: mixed(member.outcomes[name] for member in members) for name in shared})


def _shares(weights: Iterable[float] | None, count: int) -> np.ndarray:
    given = [1.0] * count if weights is None else list(weights) if isinstance(weights, Iterable) else []
    if len(given) != count or not all(is_number(w) and 0 <= w < math.inf for w in given) or not any(given):
        raise RiskloopError(
            f"{option('weights')} takes a number of at least 0 for each of the {count} forecasts."
        )
    return np.array(given, float) / sum(given)
