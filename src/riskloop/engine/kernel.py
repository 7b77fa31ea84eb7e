"""A compiled program, and the memory and tables that one call of it needs."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskloop.engine.checkpoint import Checkpoint, Layout
from riskloop.engine.codegen.frame import parameters_in
from riskloop.engine.codegen.native import NativeFunction, aligned_zeros
from riskloop.engine.codegen.primitives import CONTROL
from riskloop.engine.explain import LOWEST_RATES
from riskloop.engine.options import Ticks
from riskloop.engine.pasts import Ring, rings
from riskloop.engine.program import Program, Recipe
from riskloop.engine.random.streams import seed_fields
from riskloop.engine.recordings import Recording
from riskloop.engine.reports import METRICS
from riskloop.equations.evaluator import evaluate
from riskloop.errors import RiskloopError
from riskloop.expressions.arrays import Array
from riskloop.expressions.axes import shape_of, size_of
from riskloop.expressions.nodes import Expression
from riskloop.language.settings import Values
from riskloop.language.timetables import Timetable

# From this many elements on, the loops of a single run are worth vectorising.
_LONG_LOOP = 256
_AREAS = ("work", "input area", "scratch")


@dataclass
class Job:
    """Runs to do. A non-zero `interrupted[0]` ends the call early.

    Run i goes on from row `parents[i]` of `start`, if there is one. `remembered_days` of every past are kept for
    the checkpoint at the end, however short the lags are.
    """

    runs: int
    values: Values
    leaves: Mapping[Expression, Array]
    controls: Mapping[str, Array | float]
    ticks: Ticks
    interrupted: NDArray[np.int64]
    factors: Mapping[str, Array] = field(default_factory=dict)
    start: Checkpoint | None = None
    parents: NDArray[np.int64] | None = None
    remembered_days: int = 0
    # So that the blocks of a batch agree on the layout of their checkpoints.
    least_widths: Mapping[str, int] = field(default_factory=dict)
    # With the number of the first run, it picks the random streams.
    seed: int | None = None
    first_number: int = 0
    # Whether the results of all runs for one quantity and day are to lie side by side in memory.
    by_quantity: bool = False
    # What `Kernel.tables` would give, if that is known already.
    tables: Mapping[str, Array] | None = None


@dataclass
class Outcome:
    """A row per run; see `reports` for those of `summary`. `work` is the memory as the last block left it."""

    summary: Array
    series: Array
    metric_width: int
    end: Checkpoint | None
    work: Array
    recording: Recording | None


class Kernel:
    def __init__(self, recipe: Recipe) -> None:
        self.recipe, self._program = recipe, Program(recipe)
        self._frame, equations = self._program.frame, recipe.equations
        self.flipping = list(self._program.agenda.flips)
        self._metric_width = sum(size_of(value.axes) for value in equations.metrics.values())
        self._series_width = sum(size_of(value.axes) for value in recipe.series)
        # In doubles for each vector of runs: what recent calls needed.
        self._tape_size = 2.0**17
        self._controls = {part: part.detail for part in self._frame.inputs if part.op is CONTROL}
        self._kept: Layout = [
            ["status", 1],
            *([name, size_of(slot.axes)] for name, slot in self._frame.kept.items()),
        ]
        sizes = [size_of(state.axes) for state in equations.states.values()]
        long_loops = (sum(sizes) if recipe.method == "implicit" else max(sizes)) >= _LONG_LOOP
        self._function = NativeFunction(
            str(self._frame.module), vectorise_loops=recipe.lanes == 1 and long_loops
        )

    def __call__(self, job: Job) -> Outcome:
        frame, lanes, ticks = self._frame, self._frame.lanes, job.ticks
        pasts = self.rings(job)
        tables = dict(job.tables or self.tables(job, pasts))
        width = METRICS + self._metric_width + len(self.flipping)
        if job.by_quantity:
            tables["summary"] = np.empty((width, job.runs)).T
            tables["series"] = np.empty((ticks.reports, self._series_width, job.runs)).transpose(2, 0, 1)
        else:
            tables["summary"] = np.empty((job.runs, width))
            tables["series"] = np.empty((job.runs, ticks.reports, self._series_width))
        counts = {
            "runs": job.runs,
            "summary step": job.runs if job.by_quantity else 1,
            "series step": job.runs if job.by_quantity else 1,
            "first day": ticks.first // ticks.per_day,
            "first tick": ticks.first,
            "last tick": ticks.last,
            "ticks at once": ticks.at_once,
            "ticks per day": ticks.per_day,
            "ticks per report": ticks.per_report,
            "interrupted": job.interrupted.ctypes.data,
        }
        for drift in self._program.agenda.drifts:
            table = tables[drift.table_name]
            counts[f"{drift.table_name} step"] = step = table.strides[1] // 8
            counts[f"{drift.table_name} columns"] = table.shape[1] if step else 1
        sizes = dict(zip(_AREAS, (frame.work.used, frame.input_area.used, frame.scratch_size), strict=True))
        for ring in pasts:
            counts |= ring.counts
            sizes |= ring.memory
        memory: dict[str, Any] = {name: aligned_zeros(size * lanes) for name, size in sizes.items()}
        end = self._checkpoints(job, pasts, tables, memory) if self.recipe.pauses else None
        if job.seed is not None:
            counts |= {**seed_fields(job.seed), "first number": job.first_number}
        counts |= {f"{name} stride": t.strides[0] // 8 if len(t) > 1 else 0 for name, t in tables.items()}
        arrays, recording = tables | memory, None
        if frame.tape:
            vectors = -(-job.runs // lanes)
            recording = Recording(self._call, arrays, counts, int(1.25 * self._tape_size * vectors))
            self._tape_size = max(recording.tape_size // vectors, 0.99 * self._tape_size)
            arrays = {name: recording.arrays[name].copy() for name in ("summary", "series", "work")}
        else:
            self._call("run", arrays, counts)
        return Outcome(
            arrays["summary"], arrays["series"], self._metric_width, end, arrays["work"], recording
        )

    def _call(self, function: str, arrays: Mapping[str, Array], counts: Mapping[str, int]) -> dict[str, int]:
        known, names = (
            {**counts, **{name: a.ctypes.data for name, a in arrays.items()}},
            self._frame.module.fields,
        )
        fields = np.array([known.get(name, 0) for name in names], np.int64)
        self._function(*(known[area] for area in _AREAS), fields.ctypes.data, name=function)
        return dict(zip(names, fields.tolist(), strict=True))

    def tables(self, job: Job, pasts: list[Ring] | None = None) -> dict[str, Array]:
        """What the runs read, with a row for each or one for all."""
        tables = {"inputs": self._inputs(job)}
        for schedule in self._program.agenda.schedules:
            timetable = job.values[schedule.parameter.name]
            assert isinstance(timetable, Timetable)
            tables[schedule.table_name] = schedule.table(timetable)
        for drift in self._program.agenda.drifts:
            # Only a tape needs its own layout.
            tables[drift.table_name] = np.asarray(
                job.factors[drift.name], float, "C" if self._frame.tape else "K"
            )
        for ring in self.rings(job) if pasts is None else pasts:
            tables |= ring.tables
        return tables

    @functools.cached_property
    def varied_tables(self) -> list[str]:
        """Those that depend on a parameter whose gradient is wanted."""
        frame, agenda = self._frame, self._program.agenda
        schedules = [
            s.table_name for s in agenda.schedules if frame.is_differentiated([s.parameter.expression])
        ]
        return ["inputs", *schedules, *(f"{k.name} weights" for k in agenda.kernels if k.is_differentiated)]

    @property
    def curved_parameters(self) -> set[str]:
        """Those that reach a job through a function."""
        equations = self.recipe.equations
        shapes = [value for lag in equations.lags for value in lag.shape]
        worked_out = [value for value in self._frame.inputs if value.args]
        return parameters_in([*worked_out, *map(equations.day_zero, shapes)])

    def rings(self, job: Job) -> list[Ring]:
        if not self._program.pasts:
            return []
        agenda, refused = self._program.agenda, job.controls["status"]
        return rings(agenda, job.leaves, refused, job.ticks, job.remembered_days, job.start, job.least_widths)

    def _checkpoints(
        self, job: Job, pasts: list[Ring], tables: dict[str, Array], memory: dict[str, Any]
    ) -> Checkpoint:
        layout = [*self._kept, *([ring.part, ring.saved_width] for ring in pasts)]
        allocate = np.zeros if pasts else np.empty
        end = Checkpoint(
            job.ticks.last // job.ticks.per_day, allocate((job.runs, sum(w for _, w in layout))), layout
        )
        tables |= {"end": end.rows} | {f"{ring.name} end": end.part(ring.part) for ring in pasts}
        if job.start is not None and job.parents is not None:
            stated = [list(part) for part in job.start.layout]
            if stated[: len(self._kept)] != self._kept or [name for name, _ in stated] != [
                name for name, _ in layout
            ]:
                raise RiskloopError(
                    "The runs cannot go on from this state: it comes from a model with other states, or from another "
                    "kind of run, or its pasts were recorded at another resolution."
                )
            tables |= {"start": job.start.rows} | {
                f"{ring.name} start": job.start.part(ring.part) for ring in pasts
            }
            memory["parents"] = np.ascontiguousarray(job.parents, np.int64)
        return end

    def last_states(self, outcome: Outcome) -> dict[str, Array]:
        """The states as the first lane of the last block left them, to explain a failure."""
        first_lane = outcome.work[:: self._frame.lanes]
        rates = {LOWEST_RATES: first_lane[[slot.detail.first for slot in self._program.agenda.rates.lowest]]}
        return rates | {
            state.name: first_lane[slot.detail.first :: slot.detail.stride][: size_of(slot.axes)].reshape(
                shape_of(slot.axes)
            )
            for state, slot in self._frame.now.items()
        }

    def _inputs(self, job: Job) -> Array:
        known = dict(job.leaves)
        known |= {part: np.array(job.controls[name], float, ndmin=1) for part, name in self._controls.items()}
        if missing := [part for part in self._frame.inputs if part not in known]:
            known |= zip(missing, evaluate(missing, known), strict=True)
        columns = [known[part] for part in self._frame.inputs]
        if (runs := max(map(len, columns))) == 1:
            return np.concatenate(columns, axis=None, dtype=float)[None]
        table = np.empty((runs, self._frame.input_area.used))
        for slot, column in zip(self._frame.inputs.values(), columns, strict=True):
            table[:, slot.detail.first : slot.detail.first + size_of(slot.axes)] = column.reshape(
                len(column), -1
            )
        return table
