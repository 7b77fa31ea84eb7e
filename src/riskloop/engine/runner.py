"""Running batches of one model: the choice of kernel, and the blocks over threads."""

import copy
import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any

import numpy as np

from riskloop.engine.attempts import Attempt, Rows, attempted, chattering, lanes_for, needs_more
from riskloop.engine.batches import Batch, batch_of, concatenated
from riskloop.engine.checkpoint import Checkpoint
from riskloop.engine.explain import explain
from riskloop.engine.gradients import Addresses, Pullback, differentiated
from riskloop.engine.kernel import Outcome
from riskloop.engine.legs import Factors, Leg, Runs
from riskloop.engine.program import Recipe
from riskloop.engine.reports import FAILURE_DAY, STATUS
from riskloop.engine.setup import Setup
from riskloop.engine.status import CAUSES, Status
from riskloop.equations.evaluator import evaluate, parameter_leaves
from riskloop.equations.leaves import SCHEDULED
from riskloop.errors import RiskloopError, option, suggestion, warn
from riskloop.expressions import operations as ops
from riskloop.expressions.axes import Axes, size_of
from riskloop.expressions.nodes import ZERO, Expression
from riskloop.expressions.walking import walk
from riskloop.keywords import whole_number
from riskloop.language.settings import Columns
from riskloop.language.timetables import Timetable

_BLOCK_BYTES = 16 * 2**20
# In states times days: a block takes about a tenth of a second.
_BLOCK_WORK = 4e7
_BRIEF_WORK = 3e5
# A stochastic step times a rate above this makes stays over 5 percent too long.
_COARSE = 0.1


class Runner:
    """A setup, ready for batches. `series` are the compartments, states and outputs to keep over time (None: all)."""

    def __init__(self, setup: Setup, series: Iterable[str] | None = ()) -> None:
        self.model, self.settings, self.options = setup.model, setup.settings, setup.options
        self.equations = setup.equations
        self.series = self._kept(self.equations.series if series is None else series)
        self.metric_axes = {name: value.axes for name, value in self.equations.metrics.items()}
        self._drifting, self._ramped = setup.drifting, tuple(self.settings.scheduled.items())
        # In states, of which planning and judging a step cost about twenty.
        self._work_per_step = self.equations.size + 20
        is_daily = self.equations.acts_daily or self.equations.lags or setup.drifting
        self._long_steps = self.options.method in ("adaptive", "implicit") and not is_daily
        self._setup, self._whole_run = setup, Leg(setup, range(self.options.days))
        self._parents: Rows | None = None
        self._addresses: dict[tuple[str, ...], Addresses] = {}
        self.ticks = self.options.ticks(self.equations, self._long_steps, self._whole_run.days)
        # How many times shorter than the model's resolution asks the ticks of runs that pause are.
        self.refinement = 1
        # How much of every past a checkpoint keeps, so that a lag can be made longer during a pause.
        self.remembered_days = 0
        self.warns = True
        values = (v.levels if isinstance(v, Timetable) else v for v in self.settings.fixed.values())
        self._input_bytes = 8 * sum(value.size for value in values)
        self._check_histories()
        self._check_drifting()
        if self.options.stochastic:
            self._check_head_counts()

    def _kept(self, names: Iterable[str]) -> dict[str, Expression]:
        known, kept = self.equations.series, {}
        for name in [names] if isinstance(names, str) else names:
            if name not in known:
                raise RiskloopError(
                    f"Model '{self.model.name}' has no compartment or output '{name}'. {suggestion(name, known)}"
                )
            kept[name] = known[name]
            if name in self.model.outputs and self.model.outputs[name].weights is not None:
                kept[f"{name}_weights"] = known[f"{name}_weights"]
        return kept

    def _check_histories(self) -> None:
        for lag in self.equations.lags:
            for part in walk([lag.before], stop=lambda part: part.op is ops.INITIAL):
                table = self.settings.fixed.get(part.detail) if part.op is SCHEDULED else None
                if isinstance(table, Timetable) and not table.is_constant_before_day_zero:
                    raise RiskloopError(
                        f"The past of '{lag.name}' is given by '{part.detail}', whose schedule changes before day 0. "
                        "Write that past in terms of model.time, or take day 0's value with rl.initial."
                    )

    def _check_drifting(self) -> None:
        parts = walk(self.equations.in_use()) if self._drifting else ()
        for name in sorted(set(self._drifting) - {part.detail for part in parts if part.op is SCHEDULED}):
            raise RiskloopError(f"'{name}' has no effect after day 0, so it cannot drift.")

    def _check_head_counts(self) -> None:
        people = [state.leaf.sum() for state in self.equations.states.values() if state.people]
        leaves = parameter_leaves(self.model, self.settings.fixed)
        (everyone,) = evaluate([self.equations.day_zero(sum(people, ZERO))], leaves)
        if self.options.population is None and 0 < everyone[0] < 1.5:
            raise RiskloopError(
                f"Model '{self.model.name}' is in shares of a population (its compartments add up to "
                f"{everyone[0]:g}), and a stochastic run counts whole people. "
                f"Say how many with {option('population')}."
            )

    def watching(self, values: Iterable[Expression]) -> "Runner":
        """A runner like this one whose series are these parts of the equations."""
        twin = copy.copy(self)
        twin.series = {str(number): value for number, value in enumerate(values)}
        return twin

    def going_on(self, start: Checkpoint, parents: Rows) -> "Runner":
        """A runner like this one whose run i goes on from row `parents[i]` of a checkpoint."""
        twin = copy.copy(self)
        twin._whole_run = Leg(self._setup, range(start.day, self.options.days), True, start)
        twin._parents = parents
        twin.ticks = self.options.ticks(self.equations, self._long_steps, twin._whole_run.days)
        return twin

    @property
    def series_axes(self) -> dict[str, Axes]:
        return {name: value.axes for name, value in self.series.items()}

    def time_coordinates(self) -> dict[str, Any]:
        """The `day` of each report and, if the run has a start date, its `date`, as xarray takes them."""
        days = np.arange(self.ticks.reports) * max(self.options.every, 1) / self.options.reports_per_day
        days += self._whole_run.days.start
        coordinates: dict[str, Any] = {"day": days.astype(int) if self.options.every >= 1 else days}
        if self.options.start_date:
            elapsed = np.rint(days * 86_400).astype("timedelta64[s]")
            coordinates["date"] = ("day", np.datetime64(self.options.start_date, "s") + elapsed)
        return coordinates

    @property
    def causes(self) -> dict[int, str]:
        """What each status means."""
        unmet = {
            Status.UNMET + number: message for number, (_, message) in enumerate(self.equations.requirements)
        }
        return {int(status): cause for status, cause in CAUSES.items()} | unmet

    @property
    def bytes_per_run(self) -> int:
        series = self.ticks.reports * sum(map(size_of, self.series_axes.values()))
        return 8 * (2 + sum(map(size_of, self.metric_axes.values())) + series)

    def lanes_for(self, runs: int) -> int:
        return lanes_for(self.equations, self.options.method, runs)

    def block_size(self, runs: int, threads: int, days: int | None = None) -> int:
        """Runs per call of the kernel: enough to hide Python's share, few enough to spread and to fit in memory."""
        lanes, options = self.lanes_for(runs), self.options
        steps_per_day = 4 / (options.step or 0.05) if options.stochastic else 1 / (options.step or 1)
        work = self._work_per_step * (days or options.days) * steps_per_day
        inputs = self._input_bytes + 2**15 * self.ticks.per_day * len(self.equations.lags)
        most = min(
            _BLOCK_WORK / work,
            _BLOCK_BYTES / (self.bytes_per_run * (days or options.days) / options.days + inputs),
        )
        blocks = math.ceil(runs / max(most, 1) / threads) * threads
        return math.ceil(runs / blocks / lanes) * lanes

    def _attempt(self, runs: int, leg: Leg) -> Attempt:
        method, lanes, series = self.options.method, self.lanes_for(runs), tuple(self.series.values())
        recipe = Recipe(
            self.equations, self._ramped, self._drifting, method, lanes, series, self._long_steps, leg.pauses
        )
        return Attempt(recipe, self.refinement)

    def _runs(self, start: int, stop: int, columns: Columns, factors: Factors | None) -> Runs:
        parents = None if self._parents is None else self._parents[start:stop]
        return Runs(np.arange(start, stop), columns, factors or {}, parents)

    def run(
        self,
        columns: Columns,
        runs: int | None = None,
        *,
        first: int = 0,
        threads: int | None = None,
        factors: Factors | None = None,
    ) -> Batch:
        """All the runs of a table with a column per varied address, as `Settings.column` returns them.

        `first` is the number of its first run within the whole study, which picks the random streams. `factors` has,
        for each drifting parameter, its factor in each run on each day, the last one included.
        """
        runs = runs or max(map(len, columns.values()), default=1)
        return self._gathered(self._whole_run, self._runs(first, first + runs, columns, factors), threads)

    def advance(
        self,
        until: int,
        columns: Columns,
        runs: int | None = None,
        *,
        start: Checkpoint | None = None,
        parents: Rows | None = None,
        factors: Factors | None = None,
        seed: int | None = None,
        first: int = 0,
        threads: int | None = None,
        by_quantity: bool = False,
    ) -> Batch:
        """Runs from day 0, or from a checkpoint, to the day `until`, where they pause: see `Batch.end`.

        Run i goes on from row `parents[i]` of `start`. Its random draws depend on its own number, the day and the
        seed, which is that of the options unless one is given.
        The series cover the first day to the last, both included; `factors` may leave the last out, and then stay
        as they were. Results `by_quantity` are quick to read for all runs at once.
        """
        runs = runs or max(
            map(len, columns.values()),
            default=1 if start is None else len(start.rows if parents is None else parents),
        )
        leg = Leg(
            self._setup,
            range(0 if start is None else start.day, until),
            True,
            start,
            seed,
            self.remembered_days,
            by_quantity,
        )
        if leg.days.stop <= leg.days.start:
            raise RiskloopError(
                f"The runs are on day {leg.days.start} already, so they cannot go on to day {until}."
            )
        numbers = np.arange(first, first + runs)
        if start is not None:
            if parents is None:
                parents, exist = numbers - first if first else numbers, runs <= len(start.rows)
            else:
                exist = len(parents) == runs and parents.min() >= 0 and parents.max() < len(start.rows)
            if not exist:
                raise RiskloopError(
                    f"The saved state has {len(start.rows):,} runs, from which {runs:,} cannot go on so."
                )
        every = Runs(numbers, columns, factors or {}, parents)
        if self.equations.lags or self.equations.impulses.echoes:
            attempt = self._attempt(runs, leg)
            rings = attempt.kernel().rings(leg.job(attempt, every))
            leg = replace(leg, least_widths={ring.part: ring.saved_width for ring in rings})
        return self._gathered(leg, every, threads)

    def differentiate(
        self,
        columns: Columns,
        runs: int | None = None,
        *,
        threads: int | None = None,
        factors: Factors | None = None,
    ) -> tuple[Batch, Pullback]:
        """As `run`, with a function that gives gradients with respect to the columns.

        The runs are made at values within 4e-8 of those given, so at a corner the gradient is that of one side.
        Their tapes stay in memory as long as that function does.
        """
        if self.options.stochastic:
            raise RiskloopError("A stochastic run has no gradient.")
        names, leg, threads = tuple(columns), self._whole_run, thread_count(threads)
        if names not in self._addresses:
            self._addresses[names] = Addresses(self.settings, names)
        every = self._runs(0, runs or len(columns[names[0]]), {}, factors)
        # A tape costs as much for a vector of runs as for one, and two vectors would crowd the cache.
        recipe = self._attempt(1, leg).recipe._replace(lanes=self.lanes_for(64) if len(every) > 1 else 1)
        blocks = differentiated(leg, recipe, self._addresses[names], every, columns, self._tolerance, threads)
        batch = concatenated([self._batch(block.outcome) for block in blocks])
        self.warn_of(batch.past_error, batch.coarseness)
        return batch, Pullback(batch, blocks, names, (self.metric_axes, self.series_axes), threads)

    def _gathered(self, leg: Leg, runs: Runs, threads: int | None) -> Batch:
        blocks = self._blocks(leg, lambda start, stop: runs[start:stop], range(len(runs)), threads)
        return concatenated([batch for _, batch in blocks])

    def blocks(
        self,
        columns_of: Callable[[int, int], Columns],
        runs: range,
        threads: int | None = None,
        factors_of: Callable[[int, int], Factors] = lambda *_: {},
    ) -> Iterator[tuple[int, Batch]]:
        """The number of each block's first run and its results, in order. Few blocks are in memory at a time."""

        def runs_of(start: int, stop: int) -> Runs:
            return self._runs(start, stop, columns_of(start, stop), factors_of(start, stop))

        return self._blocks(self._whole_run, runs_of, runs, threads)

    def _blocks(
        self, leg: Leg, runs_of: Callable[[int, int], Runs], runs: range, threads: int | None
    ) -> Iterator[tuple[int, Batch]]:
        """Kernels run on other threads even if there is just one, so that this one can hear Ctrl-C.

        Only brief work is spared that.
        """
        threads = thread_count(threads)
        size, attempt = self.block_size(len(runs), threads, len(leg.days)), self._attempt(len(runs), leg)
        kernel, interrupted = attempt.kernel(), np.zeros(1, np.int64)

        def block(start: int) -> Batch:
            own = runs_of(start, min(start + size, runs.stop))
            finished = attempted(
                attempt,
                len(own),
                lambda way, rows: leg.job(way, own[rows], interrupted),
                self._tolerance,
                outcome,
            )
            return self._batch(finished.outcome)

        def noted(start: int, batch: Batch) -> tuple[int, Batch]:
            self.warn_of(batch.past_error, batch.coarseness)
            return start, batch

        outcome: Outcome | None = None
        if len(runs) <= size and self._is_brief(attempt, len(runs), len(leg.days)):
            outcome = kernel(leg.job(attempt, runs_of(runs.start, runs.stop)))
            if not needs_more(outcome, self._tolerance).any():
                yield noted(runs.start, self._batch(outcome))
                return
        with ThreadPoolExecutor(threads) as pool:
            waiting: deque[tuple[int, Future[Batch]]] = deque()
            try:
                for start in runs[::size]:
                    waiting.append((start, pool.submit(block, start)))
                    if len(waiting) > 2 * threads:
                        yield noted(*_finished(*waiting.popleft()))
                while waiting:
                    yield noted(*_finished(*waiting.popleft()))
            finally:
                interrupted[0] = 1
                pool.shutdown(cancel_futures=True)

    def warn_of(self, error: float, coarseness: float) -> None:
        """Once, if a batch's `past_error` or `coarseness` calls for it."""
        if coarseness > _COARSE and self.warns:
            self.warns = False
            warn(
                f"A step of {self.options.step:g} days is coarse for the rates of '{self.model.name}', which reach "
                f"{coarseness / (self.options.step or 1):.2g} a day: each stay lasts about half a step too long, which "
                f"raises R0. Leave {option('step')} out, unless the model is meant to move in such steps."
            )
        if error and self.warns:
            self.warns = False
            warn(
                f"The recorded past of a delay or memory in '{self.model.name}' may be off by {error:.1g} of the "
                f"signal's size, which is more than the tolerance ({self._tolerance:g}). A signal that jumps within "
                "a kernel's reach does this. To check the result, compare it with one at a finer model.resolution."
            )

    def _batch(self, outcome: Outcome) -> Batch:
        return batch_of(outcome, self.metric_axes, self.series_axes, self._tolerance)

    @property
    def _tolerance(self) -> float:
        """Fixed steps turn error control off."""
        return self.options.tolerance or math.inf

    def _is_brief(self, attempt: Attempt, runs: int, days: int) -> bool:
        """Whether the runs are sure to end, or be found stiff, within a fraction of a second."""
        work = self._work_per_step * days * self.ticks.per_day * math.ceil(runs / attempt.recipe.lanes)
        if self.options.step:
            return work / self.options.step < _BRIEF_WORK
        return attempt.can_go_implicit and work < _BRIEF_WORK

    def explain_failure(self, columns: Columns, run: int = 0, factors: Factors | None = None) -> str:
        """Why the single run with these columns fails, naming the state or flow at fault. It is run again."""
        leg, alone = self._whole_run, self._runs(run, run + 1, columns, factors)
        finished = attempted(self._attempt(1, leg), 1, lambda way, _: leg.job(way, alone), self._tolerance)
        *_, kernel, last = finished.tries[-1]
        summary = last.summary[0]
        status, day = int(summary[STATUS]), summary[FAILURE_DAY]
        # Equations that slide have conditions of their own, which the user would not know.
        _, _, first_kernel, first = finished.tries[-1 if status == Status.CHATTERS else 0]
        flipping = chattering(first_kernel, first.summary[0])
        states, leaves = (
            kernel.last_states(last),
            parameter_leaves(self.model, self.settings.at(columns)),
        )
        cause = explain(kernel.recipe.equations, status, day, states, leaves, flipping)
        too_long = self.options.method == "fixed" and status in (Status.NEGATIVE, Status.NOT_FINITE)
        advice = ". If the step is too long, shorten it or leave it to the solver" if too_long else ""
        if self.options.stochastic and status == Status.STIFF:
            return (
                f"on day {day:.6g} a rate is too high for random steps. Lower it, or fix a {option('step')}"
            )
        return (cause or self.causes[status]) + advice


def thread_count(threads: int | None) -> int:
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return whole_number("threads", threads, 1, 4096)


def _finished(start: int, future: Future[Batch]) -> tuple[int, Batch]:
    while not wait([future], timeout=0.2).done:  # on Windows only a wait with a time limit hears Ctrl-C
        pass
    return start, future.result()
