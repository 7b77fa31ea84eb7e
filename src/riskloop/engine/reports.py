"""What a kernel hands back: the series at each report, and each run's summary."""

from collections.abc import Callable, Sequence

from riskloop.engine.codegen.blocks import Assignment, Fold
from riskloop.engine.codegen.frame import CLOCK, control
from riskloop.engine.codegen.ir import Function
from riskloop.engine.timeline.agenda import Agenda
from riskloop.engine.timeline.polynomials import Span
from riskloop.expressions.axes import size_of
from riskloop.expressions.functions import maximum, where
from riskloop.expressions.graph import Substitution
from riskloop.expressions.nodes import ONE, Expression
from riskloop.expressions.walking import walk

# A summary's row: the status, the day of failure, the error of recorded pasts, how coarse a stochastic
# step was, the metrics, and the flips.
STATUS, FAILURE_DAY, PAST_ERROR, COARSENESS, METRICS = range(5)


class Sampler:
    """Calls `act` on a grid of moments, which each lane goes through by itself, from the solver's interpolant.

    Moment number n is `days` x n / `parts` after the first day. `values` are the expressions that `act` reads.
    """

    def __init__(
        self,
        agenda: Agenda,
        days: Expression,
        parts: Expression,
        values: Sequence[Expression],
        act: Callable[[Function, "Sampler"], None],
    ) -> None:
        frame = self._frame = agenda.frame
        self.number, self.due, self._fraction = frame.work.slots([()] * 3)
        self._moment = frame.given(control("first day")) + self.number * days / parts - frame.tick_start
        self._act, self._name = act, frame.module.new_name()
        self._probe = {}
        if agenda.long_steps:
            read = set(walk(frame.instant(value, Substitution()) for value in values))
            states = [state for state in frame.states if state.leaf in read]
            self._probe = dict(zip(states, frame.work.slots(state.axes for state in states), strict=True))
        self._signed = any(move.flow.overdraw for move in frame.equations.moves)
        slots = {state.leaf: slot for state, slot in (frame.now | self._probe).items()}
        self.at = Substitution((slots | {CLOCK: self._moment if agenda.long_steps else frame.clock}).get)

    def write(self) -> None:
        with self._frame.module.function(self._name) as code:
            self._act(code, self)
            self._frame.assign(code, {self.number: self.number + self.due})

    def in_all_lanes(self, code: Function) -> None:
        """For a run that stops at each moment of the grid."""
        self._frame.assign(code, {self.due: 1})
        code.call(self._name)

    def at_a_stop(self, code: Function) -> None:
        frame = self._frame
        frame.assign(
            code,
            {self.due: frame.stopped & frame.alive & (self._moment <= frame.clock + frame.instant_length)},
        )
        with code.when(frame.anywhere(code, self.due)):
            frame.assign(code, {slot: frame.now[state] for state, slot in self._probe.items()})
            code.call(self._name)

    def follow(self, code: Function, span: Span) -> None:
        """A moment at the very end of the step waits for whatever jumps there."""
        frame = self._frame
        end = frame.clock + span.reached * frame.step - 2 * frame.instant_length
        with code.repeat() as done:
            due = span.accepted & frame.alive & (self._moment < end)
            frame.assign(
                code,
                {self.due: due, self._fraction: where(due, (self._moment - frame.clock) / frame.step, 0)},
            )
            code.leave_unless(frame.anywhere(code, self.due), done)
            at = span.at(self._fraction)
            # Between a step's ends, a compartment that is next to empty can be a hair below zero.
            values: list[Assignment] = [
                (slot, maximum(at(state.leaf), 0) if state.people and not self._signed else at(state.leaf))
                for state, slot in self._probe.items()
            ]
            frame.assign(code, values)
            code.call(self._name)


class Reports:
    """`series` are reported on the run's grid, and the peaks on whole days."""

    def __init__(self, agenda: Agenda, series: Sequence[Expression]) -> None:
        self._agenda, self._frame, self._series = agenda, agenda.frame, series
        grid = (self._frame.given(control(name)) for name in ("days per report", "reports per day"))
        self.series = Sampler(agenda, *grid, series, self._report) if series else None  # type: ignore[call-arg, arg-type]
        self._daily = [
            tracker for tracker in agenda.peaks if not (tracker.peak.between_days and agenda.long_steps)
        ]
        values = [tracker.peak.value for tracker in self._daily]
        self.peaks = Sampler(agenda, ONE, ONE, values, self._observe) if values else None
        self.samplers = [sampler for sampler in (self.peaks, self.series) if sampler]

    def _observe(self, code: Function, sampler: Sampler) -> None:
        self._frame.assign(
            code, [pair for tracker in self._daily for pair in tracker.observing(sampler.due, sampler.at)]
        )

    def _report(self, code: Function, sampler: Sampler) -> None:
        frame = self._frame
        first, width = self._side_by_side(code, [frame.instant(value, sampler.at) for value in self._series])
        if not self._agenda.long_steps:
            frame.write_out(
                code, first, "series", code.times(frame.whole_in(code, sampler.number, "0"), width), width
            )
            return
        step = code.count("series step")
        with frame.lanes_in(code, sampler.due) as (lane, run):
            entry = code.times(frame.whole_in(code, sampler.number, lane), code.times(width, step))
            row = code.offset(frame.row_of(code, "series", run), entry)
            frame.copy_out(code, frame.start_of(code, first), row, lane, width, step)

    def finish(self, code: Function) -> None:
        frame, agenda = self._frame, self._agenda
        error = frame.work.slot()
        frame.assign(
            code, folds=[Fold(error, "least", [0 * ONE, *(-lag.relative_error for lag in agenda.lags)])]
        )
        metrics = [frame.instant(value) for value in frame.equations.metrics.values()]
        first, width = self._side_by_side(
            code,
            [frame.status, frame.failure_day, -error, frame.coarseness, *metrics, *agenda.flips.values()],
            METRICS,
        )
        frame.write_out(code, first, "summary", 0, width)

    def _side_by_side(
        self, code: Function, values: list[Expression], first_result: int = 0
    ) -> tuple[Expression, int]:
        slots = [self._frame.work.slot(value.axes) for value in values]
        self._frame.assign(code, zip(slots, values, strict=True))
        if self._frame.tape:
            self._frame.tape.sinks += slots[first_result:]
        return slots[0], sum(size_of(slot.axes) for slot in slots)
