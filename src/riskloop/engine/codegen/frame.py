"""What all parts of a kernel share: its memory, its clock, and what the leaves of the equations stand for."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

from riskloop.engine.codegen import primitives
from riskloop.engine.codegen.blocks import Assignment, Block, Fold
from riskloop.engine.codegen.ir import Function, Module
from riskloop.engine.codegen.memory import Area, Variability
from riskloop.engine.codegen.primitives import CONTROL, SLOT
from riskloop.engine.codegen.tape import Tape
from riskloop.engine.status import Status
from riskloop.equations.leaves import GAMMA_CDF, GAMMA_QUANTILE, START_DATE, VARYING
from riskloop.equations.moves import State
from riskloop.equations.system import Equations
from riskloop.errors import RiskloopError
from riskloop.expressions import operations as ops
from riskloop.expressions.axes import Axes
from riskloop.expressions.functions import where
from riskloop.expressions.graph import Substitution, contains, replaced
from riskloop.expressions.nodes import TIME, Expression, apply, node
from riskloop.expressions.walking import walk

Buffer = dict[State, Expression]
# The parameters with respect to which gradients are wanted, each with whether the days of its schedule are meant.
Differentiated = frozenset[tuple[str, bool]]

CLOCK = node(primitives.CLOCK)
# Worked out by NumPy for each run and handed to the kernel.
_INPUTS = (ops.PARAMETER, ops.ARRAY, CONTROL, ops.SPECTRAL_RADIUS, GAMMA_CDF, GAMMA_QUANTILE, START_DATE)


def control(name: str) -> Expression:
    """A solver setting, which reaches the kernel as a parameter does."""
    return node(CONTROL, detail=name)


def parameters_in(values: Iterable[Expression]) -> set[str]:
    return {part.detail for part in walk(values) if part.op is ops.PARAMETER}


class Frame:
    """Time runs in ticks, which all lanes start together: a day, a part of one or, where nothing is daily, many.

    Within a tick each lane takes its own steps, stopping wherever something is known to jump.
    """

    def __init__(self, equations: Equations, lanes: int, differentiated: Differentiated | None) -> None:
        self.equations, self.lanes = equations, lanes
        self.module = Module(lanes)
        self.work, self.input_area = Area("%work", lanes), Area("%inputs", lanes)
        self.inputs: dict[Expression, Expression] = {}
        self.scratch_size = 0
        self.differentiated = differentiated or frozenset()
        self.tape = Tape(self.module, self.work, self.input_area, self.given) if differentiated else None
        self.states = list(equations.states.values())
        self.now: Buffer = {}
        # What a checkpoint holds, by name.
        self.kept: dict[str, Expression] = {}
        # The total of each compartment with axes, as of the last check of the run's health.
        self.sizes = {state: self.work.slot() for state in self.states if state.people and state.axes}

        self.clock, self.step, self.stop, self.status, self.failure_day, self._flag = self.work.slots(
            [()] * 6
        )
        # The lanes that are at a stop, and so begin a new interval; and whether a step ended where a latch flips.
        self.stopped, self.crossed = self.work.slots([()] * 2)
        self.tick_start, self.tick_length, self.since = self.work.slots([()] * 3, Variability.INTERVAL)
        # Moments closer than this, which allows for rounding, are one instant.
        self.instant_length = self.work.slot((), Variability.INTERVAL)
        self.coarseness = self.work.slot()
        self.ticks_per_day = self.given(control("ticks per day"))
        self.tolerance = self.given(control("tolerance"))
        self.time = self.tick_start + self.clock
        self.alive = apply(ops.EQUAL, self.status, Status.FINISHED)

        # What the leaves stand for, as other parts of the kernel define them, and where that differs during a step.
        self.meanings: dict[Expression, Callable[[], Expression]] = {}
        self.meanings_in_steps: dict[Expression, Expression] = {}
        # Makes a node smooth within a step; see `timeline.conditions`.
        self.latch: Callable[[Expression, Expression], Expression] = lambda _, part: part
        # Times within the tick at which a step has to end.
        self.stops: list[Expression] = []
        self.ahead: dict[Variability, list[Assignment]] = {Variability.RUN: [], Variability.INTERVAL: []}
        self._definitions: dict[Variability, dict[Expression, Expression]] = {key: {} for key in self.ahead}
        self._variabilities: dict[Expression, Variability] = {CLOCK: Variability.TIME}
        self._instant = Substitution(self._meaning)
        self._stepping = Substitution(
            lambda part: (
                self.meanings_in_steps[part] if part in self.meanings_in_steps else self._meaning(part)
            ),
            lambda original, part: self.latch(original, part),
        )
        self.per_run = Substitution(lambda part: self._hoist(part, Variability.RUN))
        self.per_interval = Substitution(lambda part: self._hoist(part, Variability.INTERVAL))

    def keep(self, name: str, axes: Axes = (), variability: Variability = Variability.STEP) -> Expression:
        """A slot that a checkpoint holds."""
        self.kept[name] = self.work.slot(axes, variability)
        return self.kept[name]

    def buffer(self) -> Buffer:
        """Memory for one value of every state."""
        return dict(zip(self.states, self.work.slots(state.axes for state in self.states), strict=True))

    def given(self, value: Expression) -> Expression:
        if value not in self.inputs:
            self.inputs[value] = self.input_area.slot(value.axes, Variability.RUN)
            if self.tape and self.is_differentiated([value]):
                self.tape.sources.append(self.inputs[value])
        return self.inputs[value]

    def is_differentiated(self, values: Iterable[Expression]) -> bool:
        """Whether any of these values of day 0 depends on a parameter whose gradient is wanted."""
        return not parameters_in(values).isdisjoint(name for name, _ in self.differentiated)

    def instant(self, value: Expression, at: Substitution | None = None) -> Expression:
        """A value of the equations at the current state, or `at` another, with its conditions tested as they stand."""
        return (at or self.at(self.now))(self.per_run(self._instant(self.equations.expand(value))))

    def latched(self, value: Expression) -> Expression:
        """A value of the equations, on the side of each jump that the step is on."""
        return self._stepping(self.equations.expand(value))

    def stepping(self, value: Expression) -> Expression:
        """A value of the equations during a step, for `at`. What is constant meanwhile is computed ahead."""
        return self.per_interval(self.latched(value))

    def at(self, buffer: Buffer, elapsed: Expression | float = 0) -> Substitution:
        """Places expressions at the states in a buffer, so long after the start of the step."""
        slots = {state.leaf: slot for state, slot in buffer.items()} | {CLOCK: self.clock + elapsed}
        return Substitution(slots.get)

    def _meaning(self, part: Expression) -> Expression | None:
        if part.op in _INPUTS:
            if contains(part, VARYING):
                raise RiskloopError(
                    "rl.spectral_radius needs a matrix that is fixed for the run. Take day 0's with rl.initial."
                )
            return self.given(part)
        if part is TIME:
            return self.tick_start + CLOCK
        return self.meanings[part]() if part in self.meanings else None

    def passed(self, moment: Expression) -> Expression:
        """Whether a time within the tick has come. Steps end there, so the answer holds for a whole step."""
        self.stops.append(moment)
        return moment <= self.since + self.instant_length

    def variability(self, value: Expression) -> Variability:
        known = self._variabilities
        for part in walk([value], stop=known.__contains__):
            if part in known:
                continue
            if part.op is SLOT:
                known[part] = part.detail.variability
            elif part.op.changes:
                known[part] = Variability.STEP
            else:
                known[part] = max((known[arg] for arg in part.args), default=Variability.RUN)
        return known[value]

    def _hoist(self, part: Expression, slowest: Variability) -> Expression | None:
        if not part.args or part.op is ops.BROADCAST:
            return None
        variability = self.variability(part)
        if variability > slowest:
            steady_divisor = (
                part.op is ops.DIVIDE
                and slowest == Variability.INTERVAL
                and self.variability(part.args[1]) <= slowest
            )
            return part.args[0] * (1 / part.args[1]) if steady_divisor else None
        if variability < slowest:
            return self.per_run(part)
        slot = self.work.slot(part.axes, variability)
        # The values of a list are computed together, so none can read another's slot.
        definitions = self._definitions[variability]
        value = part if variability == Variability.RUN else self.per_run(part)
        definitions[slot] = replaced(value, definitions)
        self.ahead[variability].append((slot, definitions[slot]))
        return slot

    def assign(
        self,
        code: Function,
        assignments: Mapping[Expression, Any] | Iterable[Assignment] = (),
        folds: Sequence[Fold] = (),
    ) -> None:
        pairs = assignments.items() if isinstance(assignments, Mapping) else assignments
        pairs = list(pairs)
        if self.tape:
            self.tape.record(code, pairs, folds)
        # LLVM's time grows faster than a function's length, so a block with several loops gets its own.
        apart = sum(bool(slot.axes) for slot, _ in pairs) > 1
        name = self.module.new_name()
        with self.module.function(name) if apart else nullcontext(code) as target:
            block = Block(target, pairs, folds)
            block.write()
        if apart:
            code.call(name)
        self.scratch_size = max(self.scratch_size, block.scratch.used)

    @contextmanager
    def off_tape(self) -> Iterator[None]:
        """For code whose derivative is written by hand, or is not needed."""
        tape, self.tape = self.tape, None
        yield
        self.tape = tape

    def set_all(self, code: Function, slot: Expression, value: str) -> None:
        """Assigns what no parameter has a part in, from a register."""
        if self.tape:
            self.tape.record(code, [(slot, 0)])
        code.store(value, self.start_of(code, slot))

    def anywhere(self, code: Function, condition: Expression) -> str:
        """Whether a condition holds for any element in any lane."""
        self.assign(code, folds=[Fold(self._flag, "add", [condition])])
        return code.any_lane(code.load(self.start_of(code, self._flag)))

    def failing(self, condition: Expression, status: Status) -> dict[Expression, Expression | float]:
        """The assignments that end the runs in which a condition holds."""
        ends = self.alive & condition
        return {
            self.status: where(ends, status, self.status),
            self.failure_day: where(ends, self.time, self.failure_day),
        }

    def start_of(self, code: Function, slot: Expression) -> str:
        return code.offset(slot.detail.area, slot.detail.first * self.lanes)

    @contextmanager
    def each_lane(self, code: Function) -> Iterator[tuple[str, str]]:
        """Yields a lane and its run."""
        run_of = self._runs_of_lanes(code)
        with code.loop(self.lanes) as lane:
            yield lane, run_of(lane)

    @staticmethod
    def _runs_of_lanes(code: Function) -> Callable[[object], str]:
        """Lanes past the last run repeat it."""
        first, last = code.count("first run"), code.minus(code.count("runs"), 1)
        return lambda lane: code.least(code.plus(first, lane), last)

    @contextmanager
    def lanes_in(self, code: Function, mask: Expression) -> Iterator[tuple[str, str]]:
        """Yields each lane in which a slot is not 0, and its run."""
        with self.each_lane(code) as (lane, run):
            flag = code.load_one(code.offset(self.start_of(code, mask), lane))
            with code.when(code.value(f"fcmp une double {flag}, 0.0")):
                yield lane, run

    def whole_in(self, code: Function, slot: Expression, lane: str) -> str:
        """A lane's value of a slot that counts, as an integer."""
        return code.value(
            f"fptosi double {code.load_one(code.offset(self.start_of(code, slot), lane))} to i64"
        )

    def row_of(self, code: Function, table: str, run: str) -> str:
        """A run's row in one of the job's tables. A table with one row for all has a stride of 0."""
        return code.offset(code.pointer(table), code.times(run, code.count(f"{table} stride")))

    def column(self, code: Function, table: str, place: str) -> str:
        """For each lane, the number at this place in its run's row of a table."""
        run_of = self._runs_of_lanes(code)
        rows = (self.row_of(code, table, run_of(lane)) for lane in range(self.lanes))
        return code.side_by_side([code.load_one(code.offset(row, place)) for row in rows])

    def write_out(self, code: Function, slot: Expression, table: str, entry: object, count: int) -> None:
        """Copies so many vectors into all runs' rows, from one place on. The rows' numbers lie a `step` apart."""
        vectors, step, first = self.start_of(code, slot), code.count(f"{table} step"), code.count("first run")
        as_vectors = "false"
        if not self.tape and self.lanes > 1:
            is_full = code.compare("sle", code.plus(first, self.lanes), code.count("runs"))
            as_vectors = code.value(
                f"and i1 {is_full}, {code.compare('eq', code.count(f'{table} stride'), 1)}"
            )
            with code.when(as_vectors), code.loop(count) as element:
                place = code.offset(
                    self.row_of(code, table, first), code.times(code.plus(entry, element), step)
                )
                value = code.load(code.offset(vectors, code.times(element, self.lanes)))
                code.line(f"store {self.module.real} {value}, ptr {place}, align 8")
        with code.unless(as_vectors), self.each_lane(code) as (lane, run):
            row = code.offset(self.row_of(code, table, run), code.times(entry, step))
            self.copy_out(code, vectors, row, lane, count, step)

    def copy_in(self, code: Function, row: str, vectors: str, lane: str, count: object) -> None:
        if self.tape:
            self.tape.record_copy(code, row, code.offset(vectors, lane), count, 1, self.lanes)
        with code.loop(count) as element:
            place = code.plus(code.times(element, self.lanes), lane)
            code.store_one(code.load_one(code.offset(row, element)), code.offset(vectors, place))

    def copy_out(
        self, code: Function, vectors: str, row: str, lane: str, count: object, step: object = 1
    ) -> None:
        """The row's numbers lie `step` apart."""
        if self.tape:
            self.tape.record_copy(code, code.offset(vectors, lane), row, count, self.lanes, step)
        with code.loop(count) as element:
            place = code.plus(code.times(element, self.lanes), lane)
            code.store_one(
                code.load_one(code.offset(vectors, place)), code.offset(row, code.times(element, step))
            )
