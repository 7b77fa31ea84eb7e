"""The paths of parameters that drift, as factors on the values that they would otherwise have."""

import hashlib
import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from riskloop.engine.codegen.elementwise import elementwise
from riskloop.engine.options import Options, RunOptions
from riskloop.engine.random.arrays import sample
from riskloop.engine.setup import Setup
from riskloop.errors import RiskloopError
from riskloop.expressions import operations as ops
from riskloop.expressions.arrays import Array
from riskloop.expressions.functions import cos, log, sqrt
from riskloop.expressions.nodes import Expression, apply
from riskloop.language.model import Model
from riskloop.language.settings import Columns, Settings
from riskloop.language.timetables import Timetable
from riskloop.language.uncertainty.drift import Drift

# Given the days on which steps are taken, draws over (those days, runs): standard normal, or Student's t.
Noise = Callable[[range, float | None], Array]
# Keeps a factor finite however long the walk.
_WIDEST = 100.0


@dataclass(frozen=True)
class Walk:
    """The logarithm of a factor, reflected at `low` and `high` and pulled to `target`. Each is per run, or for all."""

    drift: Drift
    low: Array | float = -_WIDEST
    high: Array | float = _WIDEST
    target: Array | float = 0.0

    @staticmethod
    def around(drift: Drift, value: Array) -> "Walk":
        """For a positive number with no bounds, given per run."""
        return Walk(drift, target=np.log(drift.level / value) if drift.level else 0.0)

    @staticmethod
    def of(name: str, drift: Drift, settings: Settings, columns: Columns) -> "Walk":
        """For a parameter of the model. The walk keeps all its elements and levels within their bounds."""
        parameter = settings.model.parameters[name]
        own = {key: column for key, column in columns.items() if settings.address(key).parameter is parameter}
        value = (settings.at(own) if own else settings.fixed)[name]
        numbers = value.segments()[1] if isinstance(value, Timetable) else value
        numbers = numbers.reshape(len(numbers), -1)
        if drift.level and ((numbers <= 0) | (numbers != numbers[:, :1])).any():
            raise RiskloopError(
                f"'{name}' can be pulled to a level only if it is one number above 0. Leave the level out, and "
                "it is pulled back to its own values."
            )
        with np.errstate(all="ignore"):
            ends = np.sort([bound / np.where(numbers == 0, np.nan, numbers) for bound in parameter.bounds], 0)
            low = np.fmax.reduce(np.log(np.maximum(ends[0], 0)), axis=1, initial=-_WIDEST)
            high = np.fmin.reduce(np.log(ends[1]), axis=1, initial=_WIDEST)
        return Walk(drift, low, high, Walk.around(drift, numbers[:, 0]).target)

    def path(self, before: Array, days: range, noise: Noise) -> tuple[Array, Array]:
        """The factor over (days, runs), and its logarithm on the last day, given that on the day before the first.

        The factor may be a view, not to be written to. No step is taken on day 0, so that a run with no spread
        starts from the value that it was given.
        """
        drift = self.drift
        stepping = range(max(math.ceil(days.start / drift.every), 1) * drift.every, days.stop, drift.every)
        scale = drift.sd * math.sqrt(drift.every * (1 - 2 / drift.tails if drift.tails else 1))
        kept = math.exp(-drift.every / drift.pull) if drift.pull else 1
        if drift.spread and not days.start:
            before = before + drift.spread * noise(range(1), None)[0]
        # A step on the first day leaves no day to the value before it.
        waits = not stepping or stepping[0] > days.start
        logs = [self._reflected(before)] if waits else []
        for step in noise(stepping, drift.tails) * scale if stepping else ():
            step += kept * (logs[-1] if logs else before)
            if drift.level:
                step += (1 - kept) * self.target
            logs.append(self._reflected(step))
        if len(logs) == 1:
            return np.ndarray((len(days), len(before)), float, np.exp(logs[0]), strides=(0, 8)), logs[0]
        edges = [days.start] * waits + [*stepping, days.stop]
        lengths = [following - day for day, following in itertools.pairwise(edges)]
        return np.exp(logs).repeat(lengths, axis=0), logs[-1].copy()

    @cached_property
    def _inner(self) -> tuple[float, float]:
        """The range that is within the bounds of every run."""
        return float(np.max(self.low)), float(np.min(self.high))

    def _reflected(self, logs: Array) -> Array:
        if logs.min() >= self._inner[0] and logs.max() <= self._inner[1]:
            return logs
        outside = (logs < self.low) | (logs > self.high)
        width = np.maximum(self.high - self.low, 1e-300)
        folded = self.high - np.abs((logs - self.low) % (2 * width) - width)
        return np.where(outside, folded, logs)


def check_can_drift(name: str, drift: Drift, settings: Settings, varied: bool = False) -> None:
    """`varied` says that the runs will have values of their own."""
    address = settings.address(name)
    parameter = address.parameter
    if parameter.choices:
        raise RiskloopError(f"'{name}' is a choice, which cannot drift.")
    if not address.is_whole:
        raise RiskloopError(f"Only a whole parameter can drift: '{parameter.name}', not '{name}'.")
    value = settings.fixed[name]
    if not varied and not np.any(value.segments()[1] if isinstance(value, Timetable) else value):
        raise RiskloopError(f"'{name}' is 0, so it cannot drift: drift multiplies it. Give it another value.")
    if drift.level and not parameter.bounds[0] <= drift.level <= parameter.bounds[1]:
        raise RiskloopError(f"'{name}' cannot be pulled to {drift.level:g}; it must be {parameter.allowed}.")


def noise_of(seed: int, name: str, runs: range) -> Noise:
    """Draws that depend on the seed, the parameter's name, the run's number and the day alone."""
    digest = hashlib.sha256(f"{seed} {name}".encode()).digest()
    own, for_tails = int.from_bytes(digest[:8]), int.from_bytes(digest[8:16])

    def noise(days: range, tails: float | None) -> Array:
        steps = range(days.start // days.step, days.start // days.step + len(days))
        drawn = sample("normal", seed=own, runs=runs, days=steps).T
        if tails:
            drawn *= np.sqrt(tails / 2 / sample("gamma", tails / 2, seed=for_tails, runs=runs, days=steps).T)
        return drawn

    return noise


def noise_from(generator: np.random.Generator, runs: int) -> Noise:
    """Quicker draws, for runs that are always made together."""

    def noise(days: range, tails: float | None) -> Array:
        if not tails:
            return generator.standard_normal((len(days), runs))
        return elementwise(_student, (), *generator.random((2, len(days) * runs)), tails).reshape(-1, runs)

    return noise


def _student(radius: Expression, angle: Expression, tails: Expression) -> list[Expression]:
    """Student's t from two uniform numbers (Bailey 1994, Math. Comp. 62: 779), at under half of NumPy's cost."""
    return [sqrt(tails * apply(ops.EXPM1, -2 / tails * log(1 - radius))) * cos(math.tau * angle)]


def setup_with_drift(
    model: Model,
    settings: Mapping[str, Any] | None,
    options: RunOptions,
    drifts: Mapping[str, Drift],
    varied: Iterable[str] = (),
) -> Setup:
    """Runs that drift are random even if the model is deterministic, so they take `runs` and `seed`."""
    if not drifts:
        return Setup.of(model, settings, options, varied)
    varied, chance = list(varied), RunOptions(runs=options.get("runs"), seed=options.get("seed"))
    setup = Setup.of(model, settings, {**options, "runs": None, "seed": None}, varied)
    drawn = Options.of(model, {**chance, "stochastic": True, "days": 1})
    differing = {setup.settings.address(name).parameter.name for name in varied}
    for name, drift in drifts.items():
        check_can_drift(name, drift, setup.settings, name in differing)
    return replace(
        setup,
        options=replace(setup.options, runs=drawn.runs, seed=drawn.seed),
        seeded=chance["seed"] is not None,
        drifting=tuple(drifts),
    )


def drift_factors(
    setup: Setup,
    drifts: Mapping[str, Drift],
    columns: Columns,
    runs: range,
    first_day: int = 0,
    reached: Mapping[str, Array] | None = None,
) -> dict[str, Array]:
    """Each parameter's factor over (runs, days), up to the setup's last day. On the first it is `reached`, or 1."""
    days, factors = range(first_day + 1, setup.options.days + 1), {}
    for name, drift in drifts.items():
        assert setup.options.seed is not None
        walk, noise = Walk.of(name, drift, setup.settings, columns), noise_of(setup.options.seed, name, runs)
        first = (reached or {}).get(name)
        if first is None:
            first = (
                walk.path(np.zeros(len(runs)), range(1), noise)[0][0] if drift.spread else np.ones(len(runs))
            )
        later, _ = walk.path(np.log(first), days, noise)
        factors[name] = np.vstack([first, later]).T
    return factors
