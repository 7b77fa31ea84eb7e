"""What the solvers share: choosing the length of a step, and judging it by its error."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from riskloop.engine.codegen.blocks import Fold
from riskloop.engine.codegen.frame import Buffer, control
from riskloop.engine.codegen.ir import Function
from riskloop.engine.codegen.memory import Variability
from riskloop.engine.codegen.primitives import EXPONENT, MANTISSA, ROUGH_RECIPROCAL, TWO_TO
from riskloop.engine.codegen.vector_math import engine_op
from riskloop.engine.solvers.crossings import Crossings
from riskloop.engine.status import Status
from riskloop.engine.timeline.agenda import Agenda
from riskloop.equations.moves import Move, State
from riskloop.expressions import operations as ops
from riskloop.expressions.axes import size_of
from riskloop.expressions.functions import clip, maximum, minimum, where
from riskloop.expressions.graph import Substitution
from riskloop.expressions.nodes import ZERO, Expression, Value, apply
from riskloop.expressions.walking import walk

# States smaller than this become 0, well before arithmetic on them turns slow.
SMALLEST = 1e-250
# A step this short is accurate for anything slow enough to matter, so it need not follow negligible states.
_SHORT_STEP, _NEGLIGIBLE = 1e-3, 1e-14


class Stepper(ABC):
    """Writes the code that takes one step in every lane that has not reached its stop."""

    def __init__(self, agenda: Agenda) -> None:
        self.agenda = agenda
        frame = self.frame = agenda.frame
        self.moving, self.arrival = frame.work.slots([()] * 2)
        # The step that an error-controlled solver would take next.
        self.proposal = frame.keep("next step")
        guards = [g for g in agenda.conditions.guards if frame.variability(g.margin) == Variability.TIME]
        self._foreseen = Crossings(frame, guards, self._later)

    def _later(self, fraction: Value) -> Substitution:
        """Places what depends on time alone at a fraction of the step."""
        return self.frame.at(self.frame.now, self.frame.step * fraction)

    def load(self, code: Function) -> None:  # noqa: B027
        """Prepares a block of runs."""

    def start_day(self, code: Function) -> None:  # noqa: B027
        """Prepares a day."""

    def begin(self, code: Function) -> None:
        """Prepares a run, once its states have their day-0 values."""
        self.frame.assign(code, {self.proposal: 0.1})

    def resume(self, code: Function) -> None:  # noqa: B027
        """Prepares to go on, from day 0 or from a checkpoint."""

    def restart(self, code: Function) -> None:  # noqa: B027
        """Forgets what it carries from step to step, in the lanes that are at a stop."""

    @abstractmethod
    def step(self, code: Function) -> None: ...

    def transferred(self, move: Move, asked: Expression) -> Expression:
        """How many of those asked for can move at once."""
        if move.source is None or move.flow.overdraw:
            return asked
        wanted, present = move.leaving(asked), maximum(move.source.leaf, 0)
        return asked * where(wanted > present, present / wanted, 1)

    def plan(self, code: Function, longest: Expression, stretch: float = 1e-9) -> None:
        """Divides the time to the next stop into equal steps, which may exceed `longest` by `stretch`.

        The step ends sooner if a condition on time alone flips within it.
        """
        frame = self.frame
        remaining = frame.stop - frame.clock
        moving = frame.alive & (remaining > 0)
        is_fixed = frame.variability(longest) == Variability.RUN
        steps = remaining * frame.per_run(1 / longest) if is_fixed else remaining / longest
        count = maximum(-apply(ops.FLOOR, stretch - steps), 1)
        step = where(moving, remaining / count, 0)
        arrival = where(count > 1, frame.clock + step, frame.stop)
        frame.assign(code, {frame.step: step, self.moving: moving, self.arrival: arrival, frame.crossed: 0})
        if self._foreseen:
            self.halve_while(code, self._foreseen.is_blurred, self._foreseen.sample)
            self._foreseen.locate(code, self.moving)
            fraction = self._foreseen.fraction
            shorter = fraction * frame.step + frame.instant_length
            cut = (fraction <= 1) & (shorter < frame.step - frame.instant_length)
            frame.assign(
                code,
                {
                    frame.step: where(cut, shorter, frame.step),
                    self.arrival: where(cut, frame.clock + shorter, self.arrival),
                    frame.crossed: fraction <= 1,
                },
            )

    def halve_while(
        self, code: Function, too_long: Expression, prepare: Callable[[Function], None] = lambda _: None
    ) -> None:
        """Shortens the step that was planned."""
        frame = self.frame
        halving = frame.work.slot()
        with code.repeat() as done:
            prepare(code)
            frame.assign(code, {halving: too_long & (frame.step > 1e-6)})
            code.leave_unless(frame.anywhere(code, halving), done)
            half = frame.step / 2
            shorter = {frame.step: half, self.arrival: frame.clock + half, frame.crossed: ZERO}
            frame.assign(code, {slot: where(halving, value, slot) for slot, value in shorter.items()})

    def arrive(self, code: Function, moved: Expression) -> None:
        frame = self.frame
        clock = {frame.clock: where(moved, self.arrival, frame.clock), frame.crossed: frame.crossed & moved}
        frame.assign(code, [*clock.items(), *self.agenda.drains.following()])

    def observe_peaks(self, code: Function) -> None:
        """For a solver that knows nothing between its steps."""
        trackers = [tracker for tracker in self.agenda.peaks if tracker.peak.between_days]
        self.frame.assign(code, [update for tracker in trackers for update in tracker.observing(self.moving)])


class Deterministic(Stepper):
    def __init__(self, agenda: Agenda) -> None:
        super().__init__(agenda)
        frame = self.frame
        self.trial = frame.buffer()
        self.changes = {state: frame.stepping(state.change) for state in frame.states}
        needed = set(walk(self.changes.values()))
        # Nothing depends on the others (the dead, counters), so they need no trial values.
        self.influential = {state for state in frame.states if state.leaf in needed}

    def slopes(self, buffer: Buffer, elapsed: Value) -> Buffer:
        at = self.frame.at(buffer, elapsed)
        return {state: at(change) for state, change in self.changes.items()}


class ErrorControlled(Deterministic):
    """Each lane has its own step, which keeps every state's error within a share of that state's size."""

    error_order: int
    gives_up: Status
    # The share of the tolerance at which steps aim.
    safety = 0.87

    def __init__(self, agenda: Agenda) -> None:
        super().__init__(agenda)
        frame = self.frame
        self.error, self.accepted, self._credit, self._credited = frame.work.slots([()] * 4)
        self._people = frame.work.slot()
        self._longest = frame.given(control("longest step"))
        # For the sum of squares. A state's size is taken as the sum of two values, hence the half.
        self.allowed_error = frame.per_run(frame.equations.size * (frame.tolerance * 0.5) ** 2)

    def resume(self, code: Function) -> None:
        frame = self.frame
        people = Fold(self._people, "add", [slot for state, slot in frame.now.items() if state.people])
        frame.assign(code, {self._credit: math.inf, self._credited: 0}, [people])

    def plan_freely(self, code: Function) -> None:
        self.plan(code, minimum(self.proposal, self._longest / 1.1), stretch=0.1)

    def error_of(self, new: Buffer, errors: Buffer, at: Substitution) -> Fold:
        """The sum of the squared relative errors. `at` is the place of the last stage."""
        squares = [
            (errors[state] * engine_op(ROUGH_RECIPROCAL, abs(old) + abs(new[state]) + self._floor(state, at)))
            ** 2
            for state, old in self.frame.now.items()
            if state.records is None
        ]
        return Fold(self.error, "add", squares)

    def _floor(self, state: State, at: Substitution) -> Expression:
        """What is added to a state's size before its error is compared with it."""
        frame, equations = self.frame, self.frame.equations
        unit = self._people if state.people else 1
        # Setting a state to 0 is an error too, which must not hold the steps back.
        least = frame.per_run(0.02 * SMALLEST / frame.tolerance)
        floor = where(frame.step < _SHORT_STEP, unit * _NEGLIGIBLE / frame.tolerance, 0) + least
        fluxes = [move for move in equations.moves if move.source is state and not move.flow.per_capita]
        if not self.agenda.long_steps:
            if state in frame.sizes:
                # A group that had nobody has no size of its own yet, so it borrows the mean of the others.
                empty = apply(ops.EQUAL, frame.now[state], 0)
                floor = floor + where(empty, frame.sizes[state] / size_of(state.axes), 0)
            if any(move.flow.overdraw for move in fluxes):
                return floor + frame.instant(abs(equations.day_zero(state.leaf)))
        # An absolute flux can hold a state near zero, where its own size is no measure.
        return floor + abs(at(frame.stepping(sum((move.leaving(move.amount) for move in fluxes), ZERO))))

    def adapt(self, code: Function, at_most: Value = math.inf) -> None:
        frame = self.frame
        ratio = self.error / self.allowed_error
        # A rough logarithm and power from the bits of the ratio: a step length needs no more.
        doublings = (engine_op(EXPONENT, ratio) + engine_op(MANTISSA, ratio) - 1) * (-0.5 / self.error_order)
        doublings = where(ratio < math.inf, clip(doublings, -2, 2.5), -2)
        whole = apply(ops.FLOOR, doublings)
        proposal = frame.step * self.safety * engine_op(TWO_TO, whole) * (1 + doublings - whole)
        # A step that a stop cut short says nothing against the longer one proposed before it.
        proposal = where(doublings < 2.5, proposal, maximum(proposal, self.proposal))
        proposal = proposal if at_most is math.inf else minimum(proposal, at_most)
        earned = self._credit + (frame.time - self._credited) * frame.given(control("steps per day"))
        # A step to a stop that was known ahead is no sign of stiffness.
        cost = where(frame.clock < frame.stop, 1, 0.02)
        credit = minimum(earned, frame.given(control("steps in a burst"))) - cost
        hopeless = (credit < 0) | (frame.clock + proposal <= frame.clock) | (proposal < 1e-40)
        updates = {
            self.proposal: minimum(proposal, 1e4 if self.agenda.long_steps else 2 * frame.tick_length),
            self._credit: credit,
            self._credited: frame.time,
        }
        updates |= {count: count * 0.99 for count in self.agenda.flips.values()}
        kept = {slot: where(self.moving, value, slot) for slot, value in updates.items()}
        frame.assign(code, kept | frame.failing(self.moving & hopeless, self.gives_up))
