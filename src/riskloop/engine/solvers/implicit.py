"""The solver for stiff runs, one at a time: a Rosenbrock method with the exact Jacobian."""

from collections.abc import Mapping, Sequence

from riskloop.engine.codegen.frame import CLOCK, Buffer
from riskloop.engine.codegen.ir import Function
from riskloop.engine.codegen.memory import flat_view
from riskloop.engine.codegen.tape import shadow
from riskloop.engine.codegen.vector_math import weighted
from riskloop.engine.solvers.interpolating import Interpolating
from riskloop.engine.status import Status
from riskloop.engine.timeline.agenda import Agenda
from riskloop.expressions.derivatives import tangents
from riskloop.expressions.nodes import ONE, Expression, Value

# Its matrix is dense, so a step costs up to the cube of this.
MOST_STIFF_STATES = 2_500


class Rodas(Interpolating):
    """RODAS, of order 4 and L-stable (Hairer and Wanner, Solving Ordinary Differential Equations II, IV.7)."""

    error_order = 4
    gives_up = Status.STUCK

    _GAMMA = 0.25
    _TIMES = (0, 0.386, 0.21, 0.63, 1, 1)
    _TIME_WEIGHTS = (0.25, -0.1043, 0.1035, -0.0362, 0, 0)
    _LAST = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1.0, 1.0)
    _TRIALS = (
        (),
        (1.544,),
        (0.9466785280815826, 0.2557011698983284),
        (3.314825187068521, 2.896124015972201, 0.9986419139977817),
        _LAST[:4],
        _LAST[:5],
    )
    _COUPLINGS = (
        (),
        (-5.6688,),
        (-2.430093356833875, -0.2063599157091915),
        (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
        (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
        (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
    )

    # The interpolant, of order 3.
    _BETWEEN = (
        [10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662],
        [-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872],
    )

    def __init__(self, agenda: Agenda) -> None:
        super().__init__(agenda)
        self._first, *self.stages = (self.frame.buffer() for _ in range(7))

    def interpolate(
        self, old: Expression, new: Expression, stages: Sequence[Expression], fraction: Value
    ) -> Expression:
        bend, twist = (weighted(0, 1, weights, stages) for weights in self._BETWEEN)
        return old + fraction * (new - old + (1 - fraction) * (bend + fraction * twist))

    def first_slopes(self) -> Buffer:
        return self._first

    def attempt(self, code: Function) -> None:
        frame, h, stages = self.frame, self.frame.step, self.stages
        result, drift, solution = frame.buffer(), frame.buffer(), frame.buffer()
        now, trial, flat_result, flat_drift, flat_solution, *flat_stages = map(
            _flat, (frame.now, self.trial, result, drift, solution, *stages)
        )
        elapsed, size, matrix = frame.work.slot(), len(now.axes[0]), frame.work.slot()
        frame.work.used += size * size

        with frame.module.function("slopes") as inner:
            frame.assign(inner, {result[state]: k for state, k in self.slopes(self.trial, elapsed).items()})
        self._write_factorise(matrix, size)
        self._write_solve(matrix, result, solution)

        frame.assign(code, zip(drift.values(), self._tangents({CLOCK: ONE}), strict=True))
        code.call("factorise")
        for stage, increment in enumerate(flat_stages):
            point = weighted(now, 1, list(self._TRIALS[stage]), flat_stages)
            frame.assign(code, {trial: point, elapsed: h * self._TIMES[stage]})
            code.call("slopes")
            if not stage:
                frame.assign(code, {_flat(self._first): flat_result})
            pushed = flat_result + (h * self._TIME_WEIGHTS[stage]) * flat_drift
            frame.assign(
                code, {flat_result: weighted(pushed, 1 / h, list(self._COUPLINGS[stage]), flat_stages)}
            )
            code.call("solve")
            frame.assign(code, {increment: flat_solution})
        if frame.tape:
            # The way back makes the matrix again, which would take the square of the states to keep.
            frame.tape.record(code, [], by_hand=lambda back: back.call("factorise"))
        new = {state: slot + stages[5][state] for state, slot in self.trial.items()}
        error = self.error_of(new, stages[5], frame.at(self.trial, h))
        frame.assign(code, {self.trial[state]: value for state, value in new.items()}, [error])

    def _tangents(self, seeds: Mapping[Expression, Expression]) -> list[Expression]:
        """How the slopes at the start of the step change in a direction."""
        return list(map(self.frame.at(self.frame.now), tangents(list(self.changes.values()), seeds)))

    def _write_factorise(self, matrix: Expression, size: int) -> None:
        """The function that makes the matrix 1 / (gamma h) - Jacobian, and its factors."""
        frame = self.frame
        direction, changed = frame.buffer(), frame.buffer()
        changes = self._tangents({state.leaf: slot for state, slot in direction.items()})
        if frame.tape:
            frame.tape.read_by_hand += [*changes, frame.step]
        with frame.off_tape():
            with frame.module.function("tangent") as code:
                frame.assign(code, zip(changed.values(), changes, strict=True))
            with frame.module.function("factorise") as code:
                entries, step = frame.start_of(code, matrix), code.load(frame.start_of(code, frame.step))
                shift = code.real("fdiv", code.module.literal(1 / self._GAMMA), step)
                with code.loop(size) as column:
                    # Along minus one state, the tangent is a column of minus the Jacobian.
                    entry = code.offset(frame.start_of(code, _flat(direction)), column)
                    code.store(code.module.literal(-1), entry)
                    code.call("tangent")
                    code.store(code.module.literal(0), entry)
                    top = code.offset(entries, code.times(column, size))
                    frame.copy_in(code, frame.start_of(code, _flat(changed)), top, "0", size)
                    diagonal = code.offset(top, column)
                    code.store(code.real("fadd", code.load(diagonal), shift), diagonal)
                _factorise(code, entries, size)

    def _write_solve(self, matrix: Expression, given: Buffer, solution: Buffer) -> None:
        """The function that solves M x = b.

        Its derivative is that of the residual b - M x at a fixed x, solved for in turn. So a tape needs only the
        residual, and the factors have no part in it.
        """
        frame, flat, size = self.frame, _flat(solution), len(_flat(solution).axes[0])

        def solve_back(code: Function) -> None:
            # A step that was rejected has no cotangent, and its matrix may be no number.
            with frame.off_tape(), code.when(frame.anywhere(code, abs(shadow(flat)))):
                _solve_transposed(
                    code, frame.start_of(code, matrix), frame.start_of(code, shadow(flat)), size
                )

        with frame.module.function("solve") as code:
            if frame.tape:
                frame.tape.record(code, [(flat, 0)])
            with frame.off_tape():
                frame.assign(code, {flat: _flat(given)})
            _solve(code, frame.start_of(code, matrix), frame.start_of(code, flat), size)
            if frame.tape:
                changes = self._tangents({state.leaf: slot for state, slot in solution.items()})
                residuals = {
                    slot: slot + change - solution[state] / (self._GAMMA * frame.step)
                    for (state, slot), change in zip(given.items(), changes, strict=True)
                }
                frame.assign(code, residuals)
                frame.tape.record(code, [(flat, _flat(given))], by_hand=solve_back)


def _flat(buffer: Buffer) -> Expression:
    return flat_view(list(buffer.values()))


def _subtract_multiple(
    code: Function, target: str, column: str, factor: str, start: object, stop: object
) -> None:
    """Most factors are zero, as few states depend on each other."""
    with code.when(code.nonzero(factor)):
        negated = code.real("fneg", factor)
        with code.loop(stop, start) as row:
            entry = code.offset(target, row)
            code.store(
                code.intrinsic("fmuladd", negated, code.load(code.offset(column, row)), code.load(entry)),
                entry,
            )


def _factorise(code: Function, matrix: str, size: int) -> None:
    """LU in place, by columns. Flows make the diagonal dominant, and a poor pivot only gets the step rejected."""
    with code.loop(size) as pivot:
        column, below = code.offset(matrix, code.times(pivot, size)), code.plus(pivot, 1)
        inverse = code.real("fdiv", code.module.literal(1), code.load(code.offset(column, pivot)))
        code.store(inverse, code.offset(column, pivot))
        with code.loop(size, below) as row:
            code.store(
                code.real("fmul", code.load(code.offset(column, row)), inverse), code.offset(column, row)
            )
        with code.loop(size, below) as later:
            other = code.offset(matrix, code.times(later, size))
            _subtract_multiple(code, other, column, code.load(code.offset(other, pivot)), below, size)


def _solve(code: Function, matrix: str, vector: str, size: int) -> None:
    with code.loop(size) as pivot:
        column = code.offset(matrix, code.times(pivot, size))
        _subtract_multiple(
            code, vector, column, code.load(code.offset(vector, pivot)), code.plus(pivot, 1), size
        )
    with code.loop(size) as count:
        pivot = code.minus(size - 1, count)
        column, entry = code.offset(matrix, code.times(pivot, size)), code.offset(vector, pivot)
        value = code.real("fmul", code.load(entry), code.load(code.offset(column, pivot)))
        code.store(value, entry)
        _subtract_multiple(code, vector, column, value, 0, pivot)


def _solve_transposed(code: Function, matrix: str, vector: str, size: int) -> None:
    def reduced(pivot: str, start: object, stop: object) -> str:
        column, total = code.offset(matrix, code.times(pivot, size)), code.variable("double", "0.0")
        with code.loop(stop, start) as row:
            pair = (code.load(code.offset(array, row)) for array in (column, vector))
            code.store(code.intrinsic("fmuladd", *pair, code.load(total)), total)
        return code.real("fsub", code.load(code.offset(vector, pivot)), code.load(total))

    with code.loop(size) as pivot:
        inverse = code.load(code.offset(matrix, code.times(pivot, size + 1)))
        code.store(code.real("fmul", reduced(pivot, 0, pivot), inverse), code.offset(vector, pivot))
    with code.loop(size) as count:
        pivot = code.minus(size - 1, count)
        code.store(reduced(pivot, code.plus(pivot, 1), size), code.offset(vector, pivot))
