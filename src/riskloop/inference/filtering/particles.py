"""A cloud of paused runs, and how it is moved on to a later day and compared with data."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from riskloop.engine.checkpoint import Checkpoint
from riskloop.engine.options import Options
from riskloop.engine.runner import Batch, Runner
from riskloop.engine.setup import Setup
from riskloop.errors import RiskloopError, option
from riskloop.expressions.arrays import Array
from riskloop.expressions.axes import size_of
from riskloop.expressions.nodes import Expression
from riskloop.expressions.operations import PARAMETER
from riskloop.expressions.walking import walk
from riskloop.inference.filtering.errors import draw_reports, log_densities
from riskloop.inference.filtering.problem import FilterProblem, Stage
from riskloop.inference.filtering.reading import Reader
from riskloop.inference.filtering.resampling import Indices
from riskloop.inference.observation.checking import reporting_field
from riskloop.inference.observation.observations import Observation
from riskloop.inference.problem import with_observed_outputs
from riskloop.language.settings import Columns, Settings
from riskloop.simulation.drift import Walk, noise_from
from riskloop.simulation.limits import memory_limit, size_text

_ALWAYS_FITS = 2**27
# Enough to use the kernel that the particles will use.
_TRIAL_RUNS = 16
# The runners and walks of a problem serve its updates and forecasts too, which have the same settings.
_shared: WeakKeyDictionary[Settings, dict[object, Any]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Cloud:
    """Particles as `day` begins. Every array has a row for each, and none is ever written to.

    Attributes:
        runs: The paused runs, or None on day 0.
        rows: Each particle's row of `runs`, if they were resampled. The kernel does the gathering.
        values: The free parameters.
        logs: The logarithm of the factor on each drifting parameter, on the day before.
        pasts: For each target, its curve on as many days before as later values can reach back.
    """

    day: int
    size: int
    runs: Checkpoint | None
    rows: Indices | None
    values: Mapping[str, Array]
    logs: Mapping[str, Array]
    pasts: Sequence[Array]

    def take(self, chosen: Indices) -> "Cloud":
        return Cloud(
            self.day,
            len(chosen),
            self.runs,
            None if self.runs is None else chosen if self.rows is None else self.rows[chosen],
            {name: column[chosen] for name, column in self.values.items()},
            {name: column[chosen] for name, column in self.logs.items()},
            [past[chosen] if past.size else np.empty((len(chosen), 0)) for past in self.pasts],
        )


@dataclass(frozen=True)
class Advance:
    """A cloud's way from the day `first` to `cloud`.

    `curves` are each target's, and end on the cloud's day. `factors` run over (days from `first`, particles).
    """

    first: int
    cloud: Cloud
    batch: Batch
    curves: Sequence[Array]
    factors: Mapping[str, Array]


class Propagator:
    """Runs a problem's particles.

    Its targets are the problem's observations and then `extra`. `watch` picks further series from the runner.
    `settings` take the place of the problem's, for a what-if.
    """

    def __init__(
        self,
        problem: FilterProblem,
        threads: int | None,
        *,
        extra: Sequence[Observation] = (),
        settings: Settings | None = None,
        watch: Callable[[Runner], Sequence[Expression]] | None = None,
    ) -> None:
        base = problem.base
        self.problem, self.threads, self.targets = problem, threads, [*base.observations, *extra]
        self._readers = [Reader(problem, target) for target in self.targets]
        self._of_model = base.free_parameters.of_model
        self._observed = {observed.output: observed for observed in base.observations}
        shared = _shared.setdefault(base.fixed, {})
        outputs = tuple((target.output, target.kind) for target in self.targets)
        key = (outputs, tuple(self._of_model), tuple(problem.drift), *base.solver.items())
        if settings is None and key not in shared:
            shared[key] = self._runner(None)
        self.runner: Runner = shared[key] if settings is None else self._runner(settings)
        if watch:
            self.runner = self.runner.watching([*self.runner.series.values(), *watch(self.runner)])
        varied = {base.fixed.address(name).parameter.name for name in self._of_model}
        self._walks = {}
        for name, drift in problem.drift.items():
            if name not in varied and name not in base.free_parameters.priors:
                # The walk of a share or a noise knows its value only through a level.
                walk = None if drift.level else shared.get((name, drift))
                self._walks[name] = shared[name, drift] = walk or self._walk(name, {})

    def _runner(self, settings: Settings | None) -> Runner:
        base = self.problem.base
        model, series = with_observed_outputs(base.model, self.targets)
        options: Any = {"days": base.days, "start_date": base.start_date, **base.solver}
        chosen = settings or Settings(model, base.settings, base.start_date, self._of_model)
        drifting = tuple(self.problem.drifting_parameters)
        return Runner(Setup(model, chosen, Options.of(model, options), drifting=drifting), series)

    @cached_property
    def of_lags(self) -> list[str]:
        """The free parameters on which the reach of a delay or a memory depends."""
        equations = self.runner.equations
        return self._within(equations.day_zero(part) for lag in equations.lags for part in lag.shape)

    def _within(self, values: Iterable[Expression]) -> list[str]:
        used = {part.detail for part in walk(list(values)) if part.op is PARAMETER}
        return [name for name in self._of_model if self.runner.settings.address(name).parameter.name in used]

    def room_for(self, particles: int, wanted: int = 0) -> int:
        """As many of the `wanted` particles as fit in memory, with the clouds that a filter keeps.

        Refuses if even `particles` do not.
        """
        problem, wanted = self.problem, max(wanted, particles)
        days = max(b - a for a, b in itertools.pairwise([0, *(stage.day for stage in problem.stages)])) + 1
        pasts = sum(reader.days_remembered(10**6) for reader in self._readers)
        paused = self._width() + len(problem.base.free_parameters.names) + len(problem.drift) + pasts
        clouds = 6 + math.log2(len(problem.stages))
        each = 8 * (clouds * (paused + 1) + days * (2 * len(self.targets) + 4 * len(problem.drift)) + 20)
        room = wanted if each * wanted < _ALWAYS_FITS else int(memory_limit() / 2 / each)
        if particles > room:
            raise RiskloopError(
                f"{particles:,} particles of '{problem.base.model.name}' would take {size_text(each * particles)} "
                f"of memory, over half of the {size_text(memory_limit())} here. "
                f"Use at most {room:,} ({option('particles', ...)})."
            )
        return min(wanted, room)

    def _width(self) -> int:
        """About how many numbers a paused run is. Only a trial tells how many its recorded pasts take."""
        equations = self.runner.equations
        if not equations.lags:
            return equations.size + sum(size_of(held.leaf.axes) for held in equations.held) + 16
        factors = {name: np.ones((_TRIAL_RUNS, 2)) for name in self.problem.drifting_parameters}
        end = self.runner.advance(1, {}, _TRIAL_RUNS, factors=factors, threads=1).end
        assert end is not None
        return end.rows.shape[1]

    def start(self, values: Columns, size: int) -> Cloud:
        logs = {name: np.zeros(size) for name in self.problem.drift}
        return Cloud(0, size, None, None, values, logs, [np.empty((size, 0))] * len(self.targets))

    def adopted(self, cloud: Cloud) -> Cloud:
        """A cloud of the same problem, with empty pasts for the extra targets that it did not have."""
        pasts = [*cloud.pasts, *[np.empty((cloud.size, 0))] * len(self.targets)]
        return replace(cloud, pasts=pasts[: len(self.targets)])

    def _walk(self, name: str, values: Columns) -> Walk:
        drift = self.problem.drift[name]
        if reporting := reporting_field(name, self._observed):
            output, field = reporting
            return Walk.around(
                drift, self.problem.base.reporting_parameter(self._observed[output], field, values)[:, 0]
            )
        return Walk.of(name, drift, self.problem.base.fixed, self.columns(values))

    def columns(self, values: Columns) -> Columns:
        return {name: values[name] for name in self._of_model if name in values}

    def drift(
        self, cloud: Cloud, until: int, generator: np.random.Generator
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """The factors up to the day before `until`, and their logarithms on that day."""
        factors, logs, noise = {}, {}, noise_from(generator, cloud.size)
        for name, before in cloud.logs.items():
            own = self._walks.get(name) or self._walk(name, cloud.values)
            factors[name], logs[name] = own.path(before, range(cloud.day, until), noise)
        return factors, logs

    def advance(self, cloud: Cloud, until: int, generator: np.random.Generator, seed: int) -> Advance:
        """The `generator` gives the drift. A stochastic model's draws depend on the `seed` and the day."""
        factors, logs = self.drift(cloud, until, generator)
        return self.follow(replace(cloud, logs=logs) if logs else cloud, until, factors, seed)

    def follow(self, cloud: Cloud, until: int, factors: Mapping[str, Array], seed: int = 0) -> Advance:
        """Advance along given paths of drift."""
        # The step into `until` is drawn after resampling, so that the children of one parent part at once.
        batch = self.runner.advance(
            until,
            self.columns(cloud.values),
            cloud.size,
            start=cloud.runs,
            parents=cloud.rows,
            factors={name: factors[name].T for name in self.problem.drifting_parameters},
            seed=seed if self.problem.base.is_stochastic else None,
            threads=self.threads,
            by_quantity=True,
        )
        curves = [
            np.hstack([past, series]) if past.size else series
            for past, series in zip(cloud.pasts, batch.series.values(), strict=False)
        ]
        pasts = [
            curve[:, -1 - reader.days_remembered(until) : -1].copy()
            for reader, curve in zip(self._readers, curves, strict=True)
        ]
        moved = Cloud(until, cloud.size, batch.end, None, cloud.values, cloud.logs, pasts)
        return Advance(cloud.day, moved, batch, curves, factors)

    def expected(self, advance: Advance, place: int, days: Sequence[int]) -> Array:
        """What each particle expects of a target, on the dates that end on these days of the advance."""
        share, cloud = self._reporting(advance, place, "share", days), advance.cloud
        return self._readers[place].read(advance.curves[place], cloud.day, days, share, cloud.values)

    def _reporting(self, advance: Advance, place: int, field: str, days: Sequence[int]) -> Array:
        """The share or the noise, in a shape that broadcasts to (particles, days)."""
        target = self.targets[place]
        value = self.problem.base.reporting_parameter(target, field, advance.cloud.values)
        factors = advance.factors.get(f"{target.output}.{field}")
        if factors is None:
            return value
        rows = [day - 1 - advance.first for day in days]
        return value * (factors[rows[0], :, None] if len(rows) == 1 else factors[rows].T)

    def draw(
        self,
        advance: Advance,
        place: int,
        days: Sequence[int],
        expected: Array,
        generator: np.random.Generator,
    ) -> Array:
        """What might be reported of a target."""
        target = self.targets[place]
        noise, outliers = self._reporting(advance, place, "noise", days), self.problem.outliers
        finite = expected if np.isfinite(expected).all() else np.nan_to_num(expected)
        return draw_reports(target, finite, noise, outliers.get(target.output, 0), generator)

    def weigh(self, advance: Advance, stage: Stage) -> tuple[Array, dict[int, Array]]:
        """Each particle's log density of a stage's values and, by series, its chance that the value is an outlier.

        A run that failed, or that expects no finite value, has a density of 0.
        """
        total, chances = np.zeros(advance.cloud.size), {}
        with np.errstate(all="ignore"):
            for place, value in stage.values.items():
                target = self.targets[place]
                density, chance = log_densities(
                    target,
                    value,
                    self.expected(advance, place, [stage.day])[:, 0],
                    self._reporting(advance, place, "noise", [stage.day])[:, 0],
                    self.problem.outliers.get(target.output, 0),
                )
                total += density
                if chance is not None:
                    chances[place] = chance
        if np.count_nonzero(advance.batch.status) or not total.max() < np.inf:
            total[(advance.batch.status != 0) | ~(total < np.inf)] = -np.inf
        return total, chances
