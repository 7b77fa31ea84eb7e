"""Checks that a run's states are numbers, and that its compartments are not negative."""

import math

from riskloop.engine.codegen.blocks import Fold
from riskloop.engine.codegen.ir import Function
from riskloop.engine.solvers.stepper import SMALLEST
from riskloop.engine.status import Status
from riskloop.engine.timeline.agenda import Agenda
from riskloop.expressions.functions import maximum, where


class Health:
    def __init__(self, agenda: Agenda, error_controlled: bool) -> None:
        self._agenda, self._frame, self._error_controlled = agenda, agenda.frame, error_controlled
        self._lowest, self._magnitude = agenda.frame.work.slots([()] * 2)
        self._start_magnitude = agenda.frame.keep("size on day 0")
        self._not_finite = ~(abs(self._magnitude) < math.inf)

    def begin(self, code: Function) -> None:
        frame = self._frame
        code.call("measure")
        unsound = self._not_finite | (self._lowest < -1e-12 * self._magnitude)
        people = {slot: maximum(slot, 0) for state, slot in frame.now.items() if state.people}
        frame.assign(
            code, frame.failing(unsound, Status.BAD_START) | people | {self._start_magnitude: self._magnitude}
        )

    def check(self, code: Function) -> None:
        """Where people are whole or may be overdrawn, the only fault is a blow-up, which lasts until a weekly look."""
        frame = self._frame
        overdrawn = any(move.flow.overdraw for move in frame.equations.moves)
        tick = code.count("tick")
        weekly = code.compare("eq", code.remainder(code.count("day"), 7), 0)
        due = code.value(f"or i1 {weekly}, {code.compare('eq', tick, code.count('last tick'))}")
        with code.when(
            due if (overdrawn or self._agenda.is_stochastic) and not self._agenda.long_steps else "true"
        ):
            code.call("measure")
            frame.assign(code, frame.failing(self._not_finite, Status.NOT_FINITE))
            if not overdrawn:
                frame.assign(code, frame.failing(self._lowest < -1e-7 * self._magnitude, Status.NEGATIVE))
            elif not self._error_controlled:
                unstable = self._lowest < -1e3 * maximum(self._start_magnitude, 1)
                frame.assign(code, frame.failing(unstable, Status.NEGATIVE))

    def measure(self, code: Function) -> None:
        """Finds the emptiest compartment and the size of all, which is NaN if any state is not finite."""
        frame, now = self._frame, self._frame.now
        people = [slot - self._agenda.drains.lowest(state) for state, slot in now.items() if state.people]
        frame.assign(
            code, {slot: where((abs(slot) < SMALLEST) & (abs(slot) > 0), 0, slot) for slot in now.values()}
        )
        totals = [Fold(total, "add", [abs(now[state])]) for state, total in frame.sizes.items()]
        frame.assign(code, folds=[Fold(self._lowest, "least", people), *totals])
        sizes = [frame.sizes.get(s, abs(slot) if s.people else slot - slot) for s, slot in now.items()]
        frame.assign(code, folds=[Fold(self._magnitude, "add", sizes)])
