"""Gradients of runs with respect to their varied values.

The kernel's tape gives the gradient with respect to its tables (see `codegen.tape`). From a varied value to those
tables is a short way, mostly a straight one, which is taken by differences.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from riskloop.engine.attempts import Attempt, Rows, Try, attempted
from riskloop.engine.batches import Batch, named
from riskloop.engine.codegen.frame import parameters_in
from riskloop.engine.kernel import Job
from riskloop.engine.legs import Leg, Runs
from riskloop.engine.program import Recipe
from riskloop.engine.reports import METRICS, STATUS
from riskloop.errors import RiskloopError
from riskloop.expressions.arrays import Array
from riskloop.expressions.axes import Axes
from riskloop.language.settings import Columns, Settings
from riskloop.language.timetables import Timetable

# A value is moved by up to this share, so that no jump falls exactly on a tick or on another jump, where its time
# would have no part in the run.
_NUDGE = 4e-8
_GOLDEN = (math.sqrt(5) - 1) / 2
# The step of a difference, as a share of the value. That of a schedule's day must not carry it past another.
_STEP, _STEP_OF_A_DAY, _STEP_OF_A_LINE = 1e-6, 1e-10, 0.5
_MOST_DENSE = 50_000
_MOST_VECTORS_ON_A_TAPE = 4

Result = TypeVar("Result")


class Slopes(NamedTuple):
    """The places of the addresses that a kernel's tables are `linear` in and `curved` in, and the former's slopes."""

    linear: Rows
    curved: Rows
    matrix: Any


class Shortcut(NamedTuple):
    """The job for values of 0, from which any other follows by the slopes. Samplers ask for a great many."""

    job: Job
    slopes: Slopes
    varied_tables: list[str]

    def job_for(self, values: Array) -> Job:
        tables, start = dict(self.job.tables or {}), 0
        changes = values @ self.slopes.matrix
        for name in self.varied_tables:
            width = tables[name].shape[1]
            tables[name], start = (
                np.add(tables[name], changes[:, start : start + width], order="C"),
                start + width,
            )
        return replace(self.job, runs=len(values), tables=tables)


class Addresses:
    """The varied addresses of one model's runs. Their values are the columns of a matrix, with a row per run."""

    def __init__(self, settings: Settings, names: Sequence[str]) -> None:
        self.names, self._settings = list(names), settings
        targets = self._targets = [settings.address(name) for name in names]
        for name in (name for name, target in zip(names, targets, strict=True) if target.parameter.choices):
            raise RiskloopError(f"'{name}' is a choice, so there is no gradient with respect to it.")
        free = (-math.inf, math.inf)
        self._low, self._high = np.array(
            [t.parameter.bounds if t.field == "value" else free for t in targets]
        ).T
        self._low[[t.parameter.positive and t.field == "value" for t in targets] & (self._low < 0)] = 0
        self._is_day = np.array([target.field in ("start", "end") for target in targets])
        self._nudges = _NUDGE * (0.25 + 0.75 * (np.arange(len(names)) * _GOLDEN % 1))
        # Each parameter, and whether the days of its schedule vary too.
        self.parameters = frozenset((t.parameter.name, t.field in ("start", "end")) for t in targets)
        self.slopes: dict[object, Slopes] = {}
        # By attempt, for those whose whole jobs are linear in the values.
        self.shortcuts: dict[Attempt, Shortcut] = {}

    def columns(self, values: Array) -> dict[str, Array]:
        return dict(zip(self.names, np.ascontiguousarray(values.T), strict=True))

    def nudged(self, values: Array) -> Array:
        """Shares move towards 0, since 1 is often a limit that the model does not declare."""
        by = (
            np.where(values == 0, 1, np.where(self._is_day | (values > 1), np.abs(values), -values))
            * self._nudges
        )
        return np.where((values + by > self._high) | (values + by < self._low), values - by, values + by)

    def are_inside(self, values: Array) -> bool:
        return bool(((values > self._low) & (values < self._high)).all())

    def are_linear(self, curved: set[str]) -> NDArray[np.bool_]:
        """Whether a kernel's tables are linear in each, if they are not in the `curved` parameters."""
        curved = curved | {target.parameter.name for target in self._targets if target.field != "value"}
        for name, value in self._settings.fixed.items():
            if isinstance(value, Timetable) and value.overlap is not None:
                curved.add(name)
        return np.array([target.parameter.name not in curved for target in self._targets])

    def around(self, values: Array, places: Rows, step: float) -> tuple[Array, Array]:
        """Rows (2, places, runs) with one value lowered and raised in each, and the widths (places, runs) between."""
        own = values[:, places].T
        steps = np.where(self._is_day & (step == _STEP), _STEP_OF_A_DAY, step)[places, None]
        change = steps * np.maximum(np.abs(own), np.where(self._is_day[places, None], 1, 1e-3))
        low = np.maximum(own - change, np.where(own > 0, own / 2, -math.inf))
        ends = np.clip([low, own + change], self._low[places, None], self._high[places, None])
        moved = np.tile(values, (2, len(places), 1, 1))
        moved[:, np.arange(len(places)), :, places] = ends.transpose(1, 0, 2)
        return moved.reshape(-1, len(self.names)), ends[1] - ends[0]


class Differentiated:
    """A block of runs, done so that their gradient can be asked for."""

    def __init__(
        self, leg: Leg, attempt: Attempt, addresses: Addresses, runs: Runs, values: Array, tolerance: float
    ) -> None:
        self._leg, self._addresses = leg, addresses
        self._values = addresses.nudged(values)
        self._given = runs
        self.outcome, self._tries = attempted(attempt, len(runs), self._job, tolerance)

    def _runs(self, rows: Rows | slice, values: Array) -> Runs:
        return replace(self._given[rows], columns=self._addresses.columns(values))

    def _job(self, attempt: Attempt, rows: Rows | slice) -> Job:
        values, shortcut = self._values[rows], self._addresses.shortcuts.get(attempt)
        if shortcut and self._addresses.are_inside(values):
            return shortcut.job_for(values)
        return self._leg.job(attempt, self._runs(rows, values))

    def pull_back(self, metrics: Array, series: Array) -> Array:
        """The gradient over (runs, addresses), given the cotangents of the metrics and series side by side."""
        gradient = np.full(self._values.shape, np.nan)
        waiting = self.outcome.summary[:, STATUS] == 0
        for made in reversed(self._tries):
            if (own := waiting[made.rows]).any():
                gradient[made.rows[own]] = self._from_tape(made, metrics[made.rows], series[made.rows])[own]
            waiting[made.rows] = False
        return gradient

    def _from_tape(self, made: Try, metrics: Array, series: Array) -> Array:
        assert made.outcome.recording is not None
        summary, tables = np.zeros(made.outcome.summary.shape), made.kernel.varied_tables
        summary[:, METRICS : METRICS + metrics.shape[1]] = metrics
        shadows = made.outcome.recording.pull_back({"summary": summary, "series": series}, tables)
        widths, runs = [shadow.shape[1] for shadow in shadows], len(made.rows)
        # A table with one row for all has no part in any run's gradient.
        cotangents = np.hstack([s if len(s) == runs else np.zeros((runs, s.shape[1])) for s in shadows])
        addresses, gradient = self._addresses, np.empty((runs, len(self._addresses.names)))
        if (made.kernel, *widths) not in addresses.slopes:
            addresses.slopes[made.kernel, *widths] = self._linearised(made, widths)
        linear, curved, matrix = addresses.slopes[made.kernel, *widths]
        gradient[:, linear] = cotangents @ matrix.T
        if len(curved):
            gradient[:, curved] = (
                (self._slopes(made, made.rows, curved, widths, _STEP) * cotangents).sum(axis=2).T
            )
        return gradient

    def _linearised(self, made: Try, widths: list[int]) -> Slopes:
        from scipy.sparse import csr_array

        addresses, kernel, first, setup = self._addresses, made.kernel, made.rows[:1], self._leg.setup
        is_linear = addresses.are_linear(kernel.curved_parameters)
        matrix = self._slopes(made, first, np.flatnonzero(is_linear), widths, _STEP_OF_A_LINE)[:, 0]
        slopes = Slopes(
            np.flatnonzero(is_linear),
            np.flatnonzero(~is_linear),
            csr_array(matrix) if matrix.size > _MOST_DENSE else matrix,
        )
        required = parameters_in(setup.equations.day_zero(test) for test, _ in setup.equations.requirements)
        if addresses.are_linear(kernel.curved_parameters | required).all() and not setup.drifting:
            job = self._leg.job(made.attempt, self._runs(first, self._values[first]))
            job = replace(job, tables=kernel.tables(job))
            at_zero = Shortcut(job, slopes, kernel.varied_tables).job_for(-self._values[first])
            addresses.shortcuts[made.attempt] = Shortcut(at_zero, slopes, kernel.varied_tables)
        return slopes

    def _slopes(self, made: Try, rows: Rows, places: Rows, widths: list[int], step: float) -> Array:
        """Those of the kernel's tables, side by side, over (places, rows, entries)."""
        if not len(places):
            return np.zeros((0, len(rows), sum(widths)))
        moved, spans = self._moved(rows, places, step)
        tables = made.kernel.tables(self._leg.job(made.attempt, moved, checked=False))
        entries = np.zeros((len(moved), sum(widths)))
        for name, start, width in zip(
            made.kernel.varied_tables, np.cumsum([0, *widths]), widths, strict=False
        ):
            table = tables[name][:, :width]
            entries[:, start : start + table.shape[1]] = np.where(np.isfinite(table), table, 0)
        low, high = entries.reshape(2, len(places), len(rows), -1)
        return (high - low) / spans[..., None]

    def _moved(self, rows: Rows, places: Rows, step: float) -> tuple[Runs, Array]:
        values, spans = self._addresses.around(self._values[rows], places, step)
        return self._runs(np.tile(rows, 2 * len(places)), values), spans


def differentiated(
    leg: Leg,
    recipe: Recipe,
    addresses: Addresses,
    runs: Runs,
    columns: Columns,
    tolerance: float,
    threads: int,
) -> list[Differentiated]:
    """The runs in blocks of equal size, each with a tape of its own."""
    attempt = Attempt(recipe._replace(differentiated=addresses.parameters))
    values = np.array(list(columns.values()), float).T
    size = recipe.lanes * min(math.ceil(len(runs) / recipe.lanes / threads), _MOST_VECTORS_ON_A_TAPE)

    def block(start: int) -> Differentiated:
        rows = slice(start, start + size)
        return Differentiated(leg, attempt, addresses, runs[rows], values[rows], tolerance)

    return _each(block, range(0, len(runs), size), threads)


def _each(work: Callable[[int], Result], numbers: range, threads: int) -> list[Result]:
    if len(numbers) == 1 or threads == 1:
        return list(map(work, numbers))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, numbers))


class Pullback:
    """Gives the gradient of a weighted sum of a batch's results. It can be called many times."""

    def __init__(
        self,
        batch: Batch,
        blocks: Sequence[Differentiated],
        names: Sequence[str],
        axes: tuple[Mapping[str, Axes], Mapping[str, Axes]],
        threads: int,
    ) -> None:
        self._failed, self._blocks = batch.status != 0, blocks
        self._names, self._axes, self._threads = names, axes, threads

    def __call__(
        self, *, series: Mapping[str, Array] | None = None, metrics: Mapping[str, Array] | None = None
    ) -> dict[str, Array]:
        """For each varied address, the derivative in each run; NaN in a run that failed.

        `series` and `metrics` hold the weights, shaped like the batch's values. What is left out has none.
        """
        first, runs = self._blocks[0].outcome, len(self._failed)
        tables = np.zeros((runs, first.metric_width)), np.zeros((runs, *first.series.shape[1:]))
        for table, axes, given in zip(tables, self._axes, (metrics, series), strict=True):
            views = named(table, axes)
            for name, weights in (given or {}).items():
                views[name][...] = weights
            table[self._failed] = 0
        size = len(first.summary)
        parts = _each(
            lambda n: self._blocks[n].pull_back(*(table[n * size : (n + 1) * size] for table in tables)),
            range(len(self._blocks)),
            self._threads,
        )
        return dict(zip(self._names, np.concatenate(parts).T, strict=True))
