"""Going on from the end of an earlier result.

A result holds what it takes to repeat it, and far less than all that its runs were. So they are done again, up to
a checkpoint, which is compared with the values that the result holds.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import xarray as xr

from riskloop.engine.attempts import Rows, most_refinement
from riskloop.engine.checkpoint import Checkpoint
from riskloop.engine.options import RunOptions
from riskloop.engine.runner import Runner
from riskloop.engine.setup import Setup
from riskloop.equations.evaluator import evaluate, parameter_leaves
from riskloop.equations.system import equations_of
from riskloop.errors import RiskloopError, listing, option, warn
from riskloop.expressions import operations as ops
from riskloop.expressions.addresses import Address
from riskloop.expressions.arrays import Array
from riskloop.expressions.nodes import Expression
from riskloop.expressions.walking import walk
from riskloop.language.model import Model
from riskloop.language.storage import value_from_plain
from riskloop.language.uncertainty.drift import Drift, Drifts, as_drifts
from riskloop.results.result_format import SCENARIO_ID
from riskloop.simulation.drift import drift_factors, setup_with_drift
from riskloop.simulation.overriding import overrides

# A result and its repetition take other steps, and may have been made on another processor.
_AGREEMENT = 1e-3


@dataclass(frozen=True)
class Start:
    """Run i goes on from row `parents[i]` of a checkpoint, and from that row of the drifting parameters' `factors`.

    `legs` has the settings and options of each earlier stretch, as results store them.
    """

    checkpoint: Checkpoint
    parents: Rows
    factors: Mapping[str, Array]
    refinement: int
    legs: list[dict[str, Any]]


def continued(
    model: Model,
    settings: Mapping[str, Any] | None,
    options: RunOptions,
    drift: Drifts | None,
    earlier: xr.Dataset,
    threads: int | None,
) -> tuple[Setup, dict[str, Drift], Start]:
    """The runs that follow `earlier`. What is not given anew stays as it was there."""
    legs = _legs_of(earlier, model)
    last = legs[-1]
    changed = {name for name in settings or () if name in model.parameters}
    kept = {name: v for name, v in last["settings"].items() if Address.parse(name).name not in changed}
    inherited = _inherited(last, options)
    drifts = as_drifts(inherited.pop("drift", None), with_still=True)
    if drift is not None:
        # What stops drifting stays where it has got to, unless it is given a value.
        drifts = {name: Drift(0.0) for name in drifts if name not in changed} | as_drifts(drift)
    if not drifts and not inherited.get("stochastic"):
        inherited = {name: value for name, value in inherited.items() if name not in ("runs", "seed")}
    given = {name: value for name, value in options.items() if value is not None}
    values = {name: value_from_plain(value) for name, value in kept.items()} | dict(settings or {})
    setup = setup_with_drift(model, values, cast(RunOptions, inherited | given), drifts)
    before, _ = _setup_of(last, model)
    _check_options(setup, before)
    _check_day_zero(setup, before)
    start = _repeated(legs, setup, threads)
    _check_agrees(earlier, start, before)
    return setup, drifts, replace(start, parents=_parents(last, setup))


def _legs_of(earlier: xr.Dataset, model: Model) -> list[dict[str, Any]]:
    """A leg holds its model only if that is not the next one's."""
    if not isinstance(earlier, xr.Dataset) or not {"model", "settings", "options", "solver"} <= set(
        earlier.attrs
    ):
        raise RiskloopError(
            f"{option('start_from')} takes a whole result of rl.simulate, not {earlier!r:.60}."
        )
    options, settings = (json.loads(earlier.attrs[part]) for part in ("options", "settings"))
    own = {"day", "date", "run", "quantile", "point", *json.loads(earlier.attrs["axes"])}
    for name, values in earlier.coords.items():
        if name not in own and values.ndim:
            raise RiskloopError(
                f"{option('start_from')} takes one set of parameters, and this result has several along "
                f"'{values.dims[0]}'. Pick one with .sel()."
            )
        if name not in own and Address.parse(str(name)).name in model.parameters:
            settings[name] = values.item()
    if "scenarios" in earlier.attrs:
        if SCENARIO_ID not in earlier.coords:
            raise RiskloopError(
                f"The earlier result no longer says which scenario it is: keep its '{SCENARIO_ID}'."
            )
        scenario = json.loads(earlier.attrs["scenarios"])[earlier[SCENARIO_ID].item()]
        settings = {
            name: value for name, value in settings.items() if not overrides(scenario, name)
        } | scenario
    if "day" in earlier.coords:
        day = float(earlier["day"].values.max(initial=0))
        if day % 1 or not day:
            raise RiskloopError(
                f"A run can go on from a whole day after day 0, and this one ends on day {day:g}."
            )
        options["days"] = int(day)
    leg = {"settings": settings, "options": options}
    if "run" in earlier.coords and earlier["run"].values.tolist() != list(range(options.get("runs", 1))):
        leg["picked"] = np.atleast_1d(earlier["run"].values).tolist()
    if earlier.attrs["model"] != model.to_json():
        leg["model"] = earlier.attrs["model"]
    return [*json.loads(earlier.attrs.get("earlier", "[]")), leg]


def _picked(leg: Mapping[str, Any]) -> Rows:
    return np.array(leg.get("picked", range(leg["options"].get("runs", 1))))


def _inherited(leg: Mapping[str, Any], given: RunOptions) -> dict[str, Any]:
    replaced = {"days"}
    if given.get("step") or given.get("tolerance"):
        replaced |= {"step", "tolerance"}
    if given.get("stochastic"):
        replaced.add("tolerance")
    options = {name: value for name, value in leg["options"].items() if name not in replaced}
    return options | ({"runs": len(_picked(leg))} if "runs" in options else {})


def _setup_of(leg: Mapping[str, Any], model: Model) -> tuple[Setup, dict[str, Drift]]:
    options = dict(leg["options"], every=None)
    drifts = as_drifts(options.pop("drift", None), with_still=True)
    settings = {name: value_from_plain(value) for name, value in leg["settings"].items()}
    own = Model.from_json(leg["model"]) if "model" in leg else model
    return setup_with_drift(own, settings, cast(RunOptions, options), drifts), drifts


def _parents(leg: Mapping[str, Any], following: Setup) -> Rows:
    picked, runs = _picked(leg), following.options.runs or 1
    if runs % len(picked):
        raise RiskloopError(
            f"The earlier result has {len(picked):,} runs, so {option('runs')} must be that or a multiple of it. "
            "To go on from one of them, pick it with .sel(run=...)."
        )
    return np.tile(picked, runs // len(picked))


def _check_options(setup: Setup, earlier: Setup) -> None:
    new, old = setup.options, earlier.options
    if new.days <= old.days:
        raise RiskloopError(
            f"The earlier run ends on day {old.days}, and days go on counting. Give a later last day with "
            f"{option('days', ...)}."
        )
    if new.every > 1 and (new.days - old.days) % new.every:
        raise RiskloopError(
            f"A report every {new.every:g} days does not divide the {new.days - old.days} further days evenly."
        )
    for name in ("start_date", "stochastic", "population"):
        if getattr(new, name) != getattr(old, name):
            raise RiskloopError(f"{option(name)} cannot change in a run that goes on from another.")


def _check_day_zero(setup: Setup, earlier: Setup) -> None:
    """New settings do not reach back, but a kernel works out the values of day 0 from the settings that it has."""
    equations, before = equations_of(setup.model), equations_of(earlier.model)

    def differs(value: Expression) -> bool:
        new, old = (
            evaluate([system.day_zero(value)], parameter_leaves(own.model, own.settings.fixed))[0]
            for system, own in ((equations, setup), (before, earlier))
        )
        return not np.allclose(new, old, rtol=1e-12, atol=0, equal_nan=True)

    used = set(walk(before.in_use()))
    for part in walk(equations.in_use()):
        if part.op is ops.INITIAL and part in used and differs(part):
            raise RiskloopError(
                f"The new settings would change '{part}', but day 0 is past. Leave them as they were, or give the "
                "parameter a schedule and run from day 0."
            )
    declared = [name for name in (*setup.model._compartments, *setup.model._states) if name in before.states]
    if moved := [
        name
        for name in declared
        if (leaf := equations.states[name].leaf) is before.states[name].leaf and differs(leaf)
    ]:
        warn(
            f"The new settings would change how {listing(moved)} start, but the run goes on from where it was."
        )


def _repeated(legs: list[dict[str, Any]], following: Setup, threads: int | None) -> Start:
    """The end of the last leg. The model keeps the latest, so that a chain of calls does not start over each time."""
    models = [following.model]
    for leg in reversed(legs):
        models.append(Model.from_json(leg["model"]) if "model" in leg else models[-1])
    own = [
        ({k: v for k, v in leg.items() if k != "model"}, m)
        for leg, m in zip(legs, models[:0:-1], strict=True)
    ]
    remembered = (
        _days_to_remember([*(_setup_of(*pair)[0] for pair in own), following])
        if following.equations.lags
        else 0
    )
    known, start = following.model._cache.get("last start", (None, None))
    if known != remembered or start.legs != legs[: len(start.legs)]:
        start = None
    refinement = start.refinement if start else 1
    while (done := len(start.legs) if start else 0) < len(legs):
        setup, drifts = _setup_of(*own[done])
        runner, runs = Runner(setup), range(setup.options.runs or 1)
        runner.remembered_days, runner.refinement, runner.warns = remembered, refinement, False
        if start:
            start = replace(start, parents=_parents(legs[done - 1], setup))
        factors = factors_from(start, setup, drifts, runs)
        batch = runner.advance(
            setup.options.days,
            {},
            len(runs),
            start=start.checkpoint if start else None,
            parents=start.parents if start else None,
            factors=factors,
            threads=threads,
        )
        assert batch.end is not None
        if batch.past_error and refinement < (most := most_refinement(setup.equations)):
            start, refinement = None, min(4 * refinement, most)
        else:
            ends = {name: values[:, -1] for name, values in factors.items()}
            start = Start(batch.end, np.arange(len(runs)), ends, refinement, legs[: done + 1])
    following.model._cache["last start"] = remembered, start
    return start


def _days_to_remember(setups: list[Setup]) -> int:
    """All of the past if a lag changes on the way, since it may then reach further back."""
    shapes = []
    for setup in setups:
        values = [setup.equations.day_zero(value) for lag in setup.equations.lags for value in lag.shape]
        shapes.append(
            [float(v[0]) for v in evaluate(values, parameter_leaves(setup.model, setup.settings.fixed))]
        )
    changes = [
        earlier.options.days for earlier, a, b in zip(setups, shapes, shapes[1:], strict=False) if a != b
    ]
    return math.ceil(max(changes, default=0))


def factors_from(
    start: Start | None, setup: Setup, drifts: Mapping[str, Drift], runs: range
) -> dict[str, Array]:
    """Each drifting parameter's factor in these runs, from the first day of a leg to its last."""
    if start is None:
        return drift_factors(setup, drifts, {}, runs)
    reached = {name: values[start.parents[runs.start : runs.stop]] for name, values in start.factors.items()}
    return drift_factors(setup, drifts, {}, runs, start.checkpoint.day, reached)


def _check_agrees(earlier: xr.Dataset, start: Start, setup: Setup) -> None:
    if "quantile" in earlier.coords:
        return
    states, rows = start.checkpoint.states(setup.equations), _picked(start.legs[-1])
    is_sound = start.checkpoint.rows[rows, 0] == 0
    for name in (name for name in setup.model._compartments if name in earlier):
        stored = earlier[name].sel(day=start.checkpoint.day) if "day" in earlier.dims else earlier[name]
        held = stored.sum([axis for axis in stored.dims if axis != "run"], skipna=False).values.ravel()[
            is_sound
        ]
        again = states[setup.equations.states[name].leaf][rows].reshape(len(rows), -1).sum(axis=1)[is_sound]
        scale = 0 if setup.options.stochastic else _AGREEMENT * float(abs(earlier[name]).max())
        if not np.allclose(held, again, rtol=1e-9, atol=scale):
            raise RiskloopError(
                f"The earlier result's '{name}' on day {start.checkpoint.day} is not what its model and settings "
                "give. It was edited or cut down to some groups, or it is a stochastic run from a sweep or from "
                "another version of riskloop. Make it anew with rl.simulate; move people with model.transfer."
            )
