"""Stochastic steps: whole people, with the competing exits of each compartment drawn together (Euler-multinomial)."""

import itertools

from riskloop.engine import draws
from riskloop.engine.blocks import Assignment, Fold
from riskloop.engine.frame import Frame, control
from riskloop.engine.ir import Function
from riskloop.engine.peaks import PeakTracker
from riskloop.engine.status import Status
from riskloop.engine.stepper import Stepper
from riskloop.language.axes import Axes, size_of
from riskloop.language.expressions import ZERO, Expression, apply, broadcast, narrowest, node
from riskloop.language.functions import maximum, minimum, where
from riskloop.language.graph import Substitution, walk
from riskloop.language.moves import Move, State

_COUNTING = {"flux", "add", "subtract", "sum", "gather", "broadcast"}


class EulerMultinomial(Stepper):
    """States stay in the model's units; `scale` people make one unit."""

    def __init__(self, frame: Frame, peaks: list[PeakTracker]) -> None:
        super().__init__(frame, peaks)
        self._draw_numbers = itertools.count()
        self._lowest_rate, self._rate_sum = frame.work.slots([()] * 2)
        equations, population = frame.equations, control("population")
        everyone = sum((equations.day_zero(state.leaf).sum() for state in frame.states if state.people), ZERO)
        self._scale = where(population > 0, population / everyone, 1)

    def begin(self, code: Function) -> None:
        """Rounds the day-0 counts, carrying each remainder on from a random start.

        Every count keeps its mean, and whole totals (of a compartment, or of all) stay as they are.
        """
        frame = self.frame
        people = [slot for state, slot in frame.now.items() if state.people]
        scale = frame.instant(self._scale)
        frame.assign(code, {slot: slot * scale for slot in people})
        carried = code.variable("double", draws.uniform(code))
        for slot in people:
            with code.loop(size_of(slot.axes)) as element:
                place = code.offset(frame.start_of(code, slot), element)
                count = code.load(place)
                whole = code.intrinsic("floor", count)
                remainder = code.real("fadd", code.real("fsub", count, whole), code.load(carried))
                extra = code.intrinsic("floor", remainder)
                code.store(code.real("fadd", whole, extra), place)
                code.store(code.real("fsub", remainder, extra), carried)
        frame.assign(code, {slot: slot / scale for slot in people})

    def step(self, code: Function) -> None:
        frame, equations = self.frame, self.frame.equations
        self.plan(code, frame.given(control("step")))
        moved = self._moved()
        values: list[Assignment] = []
        for state in frame.states:
            if state.people:
                new = (self._count(state) + equations.net_change(state, moved.items())) / self._scale
            else:
                new = state.leaf + self._increment(state, moved)
            values.append((frame.now[state], new))
        at = frame.at(frame.now)
        rates = [at(frame.stepping(move.amount)) for move in equations.moves]
        checks = [Fold(self._lowest_rate, "least", rates), Fold(self._rate_sum, "add", rates)]
        frame.assign(code, [(slot, at(frame.stepping(new))) for slot, new in values], checks)  # type: ignore[arg-type]
        sound = (self._lowest_rate > -1e-9) & apply("equal", self._rate_sum - self._rate_sum, 0)
        frame.assign(code, frame.failing(~sound, Status.BAD_RATE))
        self.arrive(code, self.moving)

    def transferred(self, move: Move, asked: Expression) -> Expression:
        if move.source is None:
            return self._draw("rounded", asked.axes, asked * self._scale) / self._scale
        return self._taken(move, asked * self._scale, self._count(move.source)) / self._scale

    def _count(self, state: State) -> Expression:
        return apply("floor", state.leaf * self._scale + 0.5)

    def _draw(self, op: str, axes: Axes, *args: Expression) -> Expression:
        return node(op, map(narrowest, args), next(self._draw_numbers), axes)

    def _shared_out(self, move: Move, people: Expression, weights: Expression) -> Expression:
        """People who leave by one move, over the further axes on which its destinations lie."""
        if people.axes == weights.axes:
            return people
        return node("split", [people, weights, move.leaving(weights)], next(self._draw_numbers), weights.axes)

    def _taken(self, move: Move, asked: Expression, present: Expression) -> Expression:
        asked = broadcast(asked, move.flux.axes)
        people = minimum(self._draw("rounded", present.axes, move.leaving(asked)), present)
        return self._shared_out(move, people, asked)

    def _moved(self) -> dict[Move, Expression]:
        """How many people take each move during the step."""
        frame, moves, h = self.frame, self.frame.equations.moves, self.frame.step
        moved = {
            move: self._draw("poisson", move.flux.axes, move.amount * self._scale * h)
            for move in moves
            if move.source is None
        }
        for state in (state for state in frame.states if state.people):
            exits = [move for move in moves if move.source is state and move.flow.per_capita]
            rates = [move.leaving(move.amount) for move in exits]
            staying = self._count(state)
            if exits:
                leaving = self._draw("binomial", state.axes, staying, -apply("expm1", -sum(rates, ZERO) * h))
                staying = staying - leaving
            for place, move in enumerate(exits):
                share = rates[place] / maximum(sum(rates[place:], ZERO), 1e-300)
                people = leaving if move is exits[-1] else self._draw("binomial", state.axes, leaving, share)
                moved[move] = self._shared_out(move, people, move.amount)
                leaving = leaving - people
            for move in (move for move in moves if move.source is state and not move.flow.per_capita):
                moved[move] = self._taken(move, move.amount * self._scale * h, staying)
                staying = staying - move.leaving(moved[move])
        return moved

    def _increment(self, state: State, moved: dict[Move, Expression]) -> Expression:
        """An Euler step, in which a flux is the people who did move, so that behaviour sees this run's history."""
        h, equations = self.frame.step, self.frame.equations
        counts = all(part.op in _COUNTING for part in walk([state.change]))
        realised = {
            move.flux: people / (self._scale if counts else self._scale * h) for move, people in moved.items()
        }
        change = Substitution(
            lambda part: equations.expand(part) if part.op == "initial" else None,
            finish=lambda part: realised.get(part, part),
        )(state.change)
        if counts:
            return change
        return change * (h if state.decay is None else minimum(h, 1 / state.decay))
