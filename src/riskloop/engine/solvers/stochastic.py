"""Stochastic steps: whole people, with the competing exits of each compartment drawn together (Euler-multinomial)."""

import itertools
from collections.abc import Callable, Mapping

from riskloop.engine.codegen.blocks import Fold
from riskloop.engine.codegen.frame import control
from riskloop.engine.codegen.ir import Function
from riskloop.engine.codegen.memory import Variability
from riskloop.engine.codegen.primitives import BINOMIAL, POISSON, ROUNDED, SPLIT, UNIFORM
from riskloop.engine.codegen.registers import Registers
from riskloop.engine.random import binomial, streams
from riskloop.engine.solvers.stepper import Stepper
from riskloop.engine.timeline.agenda import Agenda
from riskloop.equations.impulses import is_linear
from riskloop.equations.leaves import FLUX, LAG
from riskloop.equations.moves import Move, State, net_change, passes_people_on
from riskloop.equations.system import Equations
from riskloop.expressions import operations as ops
from riskloop.expressions.axes import Axes, size_of
from riskloop.expressions.functions import maximum, minimum, where
from riskloop.expressions.graph import contains
from riskloop.expressions.nodes import ONE, ZERO, Expression, apply, broadcast, build, narrowest, node
from riskloop.expressions.operations import Operation
from riskloop.expressions.walking import walk

_COUNTING = {FLUX, ops.ADD, ops.SUBTRACT, *ops.REARRANGING}
_GONE = Operation("gone")


class EulerMultinomial(Stepper):
    """States stay in the model's units; `scale` people make one unit."""

    # The time of the rates, as a fraction of the step. The states are those at its start.
    _rates_taken_at = 0.0

    def __init__(self, agenda: Agenda) -> None:
        super().__init__(agenda)
        frame = self.frame
        self._draw_numbers = itertools.count()
        self._lags_of_expected_flux = _lags_of_expected_flux(frame.equations)
        equations, population = frame.equations, control("population")
        everyone = sum((equations.day_zero(state.leaf).sum() for state in frame.states if state.people), ZERO)
        # Kept, since the day-0 values from which it comes may be set otherwise after a pause.
        self._scale_on_day_zero = where(population > 0, population / everyone, 1)
        self._scale = frame.keep("people per unit", (), Variability.INTERVAL)
        self._stream = frame.work.slots([()] * streams.WORDS)[0]
        self._fastest = frame.work.slot()
        # The moves that each person takes by chance, with their rates.
        self._rates = {move: move.amount for move in equations.moves if move.source and move.flow.per_capita}
        # Those who come out of a delay are owed as whole people. The fraction of the next one is carried on.
        self._delayed: dict[object, list[Move]] = {}
        for move in (move for move in equations.moves if passes_people_on(move.flow)):
            self._delayed.setdefault(move.source or move, []).append(move)
        # Where just a share of them comes out, that is drawn by chance as any other flux is.
        self._delayed = {
            home: moves for home, moves in self._delayed.items() if len(moves) > 1 or _is_whole(moves[0])
        }
        self._owed = {
            home: frame.keep(f"owed {number}", (moves[0].source or moves[0].flux).axes)
            for number, (home, moves) in enumerate(self._delayed.items())
        }

        def drawing(sampler: Callable[..., str]) -> Callable[..., str]:
            return lambda code, *args: sampler(code, frame.start_of(code, self._stream), *args)

        samplers = {
            BINOMIAL: binomial.binomial,
            POISSON: binomial.poisson,
            ROUNDED: binomial.rounded,
            SPLIT: _share,
            UNIFORM: _uniform,
        }
        frame.module.emitters |= {op: drawing(sampler) for op, sampler in samplers.items()}  # type: ignore[arg-type]

    def load(self, code: Function) -> None:
        with self.frame.each_lane(code) as (lane, run):
            number = code.plus(run, code.count("first number"))
            streams.key_lane(code, self.frame.start_of(code, self._stream), lane, number)

    def start_day(self, code: Function) -> None:
        streams.start_day(code, self.frame.start_of(code, self._stream), code.count("day"))

    def begin(self, code: Function) -> None:
        """Rounds the day-0 counts, carrying each remainder on from a random start.

        Every count keeps its mean, and whole totals (of a compartment, or of all) stay as they are.
        """
        super().begin(code)
        frame = self.frame
        people = [slot for state, slot in frame.now.items() if state.people]
        scale, stream = self._scale, frame.start_of(code, self._stream)
        frame.assign(code, {scale: frame.instant(self._scale_on_day_zero)})
        frame.assign(code, {slot: slot * scale for slot in people})
        streams.start_day(code, stream, "-1")
        registers = Registers(code)
        carried = registers.variable(streams.uniforms(registers, stream, ONE)[0])
        for slot in people:
            with code.loop(size_of(slot.axes)) as element:
                place = code.offset(
                    frame.start_of(code, slot), code.times(element, slot.detail.stride * frame.lanes)
                )
                count = code.load(place)
                whole = code.intrinsic("floor", count)
                remainder = code.real("fadd", code.real("fsub", count, whole), code.load(carried))
                extra = code.intrinsic("floor", remainder)
                code.store(code.real("fadd", whole, extra), place)
                code.store(code.real("fsub", remainder, extra), carried)
        frame.assign(code, {slot: slot / scale for slot in people})
        frame.assign(code, {slot: self._draw(UNIFORM, slot.axes, slot) for slot in self._owed.values()})

    def step(self, code: Function) -> None:
        frame = self.frame
        self._plan(code)
        values: list[tuple[Expression, Expression]] = []
        due = {}
        for home, moves in self._delayed.items():
            asked = sum((move.leaving(move.amount) if move.source else move.amount for move in moves), ZERO)
            owed = self._owed[home] + where(self.moving, asked * self._scale * frame.step, 0)
            due[home] = maximum(apply(ops.FLOOR, owed), 0)
            values.append((self._owed[home], owed - due[home]))
        moved = self._moved(due)
        for state in frame.states:
            if state.people:
                new = (self._count(state) + net_change(state, moved.items())) / self._scale
            else:
                new = state.leaf + where(self.moving, self._increment(state, moved), 0)
            values.append((frame.now[state], new))
        at = frame.at(frame.now, self._rates_taken_at * frame.step)
        frame.assign(code, [(slot, at(frame.stepping(new))) for slot, new in values])
        self.arrive(code, self.moving)
        self.observe_peaks(code)

    def _plan(self, code: Function) -> None:
        frame = self.frame
        self.plan(code, frame.given(control("step")))
        # People at risk wait in no hurry: a high force of infection lengthens no stay that counts towards R0.
        self._find_fastest(
            code, [self._exit_rate(state, infections=False) for state in frame.states if state.people]
        )
        frame.assign(code, {frame.coarseness: maximum(frame.coarseness, -self._fastest * frame.step)})

    def _exit_rate(self, state: State, infections: bool = True) -> Expression:
        """The rate at which people leave a state, where there are any."""
        exits = [m for m in self._rates if m.source is state and (infections or not m.flow.infection)]
        return where(state.leaf > 0, sum((move.leaving(self._rates[move]) for move in exits), ZERO), 0)

    def _find_fastest(self, code: Function, rates: list[Expression]) -> None:
        """Sets `_fastest` to minus the highest of the rates."""
        frame = self.frame
        values = [-frame.at(frame.now)(frame.stepping(rate)) for rate in rates]
        frame.assign(code, folds=[Fold(self._fastest, "least", [ZERO, *values])])

    def _chance_of_leaving(self, hazard: Expression) -> tuple[Expression, Expression]:
        """With the logarithm of the chance of staying."""
        return -apply(ops.EXPM1, -hazard), -hazard

    def _binomial(self, axes: Axes, people: Expression, chance: Expression) -> Expression:
        return self._draw(BINOMIAL, axes, people, chance, apply(ops.LOG1P, -minimum(chance, 1)))

    def transferred(self, move: Move, asked: Expression) -> Expression:
        if move.source is None:
            return self._draw(ROUNDED, asked.axes, asked * self._scale) / self._scale
        asked, present = asked * self._scale, self._count(move.source)
        people = minimum(self._draw(ROUNDED, present.axes, move.leaving(asked)), present)
        return self._shared_out(move, people, asked) / self._scale

    def _count(self, state: State) -> Expression:
        return apply(ops.FLOOR, state.leaf * self._scale + 0.5)

    def _draw(self, op: Operation, axes: Axes, *args: Expression) -> Expression:
        return node(op, map(narrowest, args), next(self._draw_numbers), axes)

    def _shared_out(self, move: Move, people: Expression, weights: Expression) -> Expression:
        """People who leave by one move, over the further axes on which its destinations lie."""
        if people.axes == weights.axes:
            return people
        return node(SPLIT, [people, weights, move.leaving(weights)], next(self._draw_numbers), weights.axes)

    def _moved(self, due: dict[object, Expression]) -> dict[Move, Expression]:
        """How many people take each move during the step. `due` are those who come out of delays."""
        frame, moves, h = self.frame, self.frame.equations.moves, self.frame.step
        moved = {
            move: due[move]
            if move in due
            else self._draw(POISSON, move.flux.axes, move.amount * self._scale * h)
            for move in moves
            if move.source is None
        }
        for state in (state for state in frame.states if state.people):
            exits = {move: rate for move, rate in self._rates.items() if move.source is state}
            delayed, staying = self._delayed.get(state, []), self._count(state)
            if exits:
                hazard = sum((move.leaving(rate) for move, rate in exits.items()), ZERO) * h
                leaving = self._draw(BINOMIAL, state.axes, staying, *self._chance_of_leaving(hazard))
                moved |= self._by_lot(exits, leaving)
                staying = staying - leaving
            if delayed:
                leaving = minimum(due[state], staying)
                moved |= self._by_lot({move: move.amount for move in delayed}, leaving)
                staying = staying - leaving
            moved |= self._taken_in_turn([m for m in moves if m.source is state and m not in moved], staying)
        return moved

    def _by_lot(self, exits: dict[Move, Expression], leaving: Expression) -> dict[Move, Expression]:
        """Shares those who leave a state among its exits, in proportion to their rates or fluxes."""
        rates, moved = [move.leaving(rate) for move, rate in exits.items()], {}
        for place, move in enumerate(exits):
            share = rates[place] / maximum(sum(rates[place:], ZERO), 1e-300)
            people = leaving if place == len(exits) - 1 else self._binomial(rates[place].axes, leaving, share)
            moved[move] = self._shared_out(move, people, exits[move])
            leaving = leaving - people
        return moved

    def _taken_in_turn(self, moves: list[Move], present: Expression) -> dict[Move, Expression]:
        """Absolute fluxes out of one state. If they ask for more than are there, they share them by lot."""
        asked = [broadcast(move.amount * self._scale * self.frame.step, move.flux.axes) for move in moves]
        wanted = [move.leaving(amount) for move, amount in zip(moves, asked, strict=True)]
        short, moved = sum(wanted, ZERO) > present, {}
        for place, move in enumerate(moves):
            people = minimum(self._draw(ROUNDED, present.axes, wanted[place]), present)
            if len(moves) > 1:
                share = wanted[place] / maximum(sum(wanted[place:], ZERO), 1e-300)
                people = where(short, self._binomial(present.axes, present, share * short), people)
            moved[move] = self._shared_out(move, people, asked[place])
            present = present - people
        return moved

    def _increment(self, state: State, moved: dict[Move, Expression]) -> Expression:
        """An Euler step, in which a flux is the people who did move, so that behaviour sees this run's history.

        Those come in spikes, which only add up to the flux; so a curved response to it sees the expected flux.
        """
        h = self.frame.step
        change = state.change
        if state.records not in self._lags_of_expected_flux:
            counts = all(part.op in _COUNTING for part in walk([change]))
            per = self._scale if counts else self._scale * h
            change = _linearly_replaced(change, {move.flux: people / per for move, people in moved.items()})
            if counts:
                return change
        return change * (h if state.decay is None else minimum(h, 1 / state.decay))


def _is_whole(move: Move) -> bool:
    """Whether a flux is all that its delays and memories give, with no factor on it."""
    parts = walk([move.flow.amount], stop=lambda part: part.op.stateful)
    return all(part.op.stateful or part.op in (ops.ADD, *ops.REARRANGING) for part in parts)


def _uniform(code: Function, stream: str, _: str) -> str:
    registers = Registers(code)
    return registers[streams.uniforms(registers, stream, ONE)[0]]


def _share(code: Function, stream: str, people: str, chance: str) -> str:
    registers = Registers(code)
    return binomial.binomial(
        code, stream, people, chance, registers[apply(ops.LOG1P, -registers.leaf(chance))]
    )


def _linearly_replaced(value: Expression, leaves: Mapping[Expression, Expression]) -> Expression:
    """The value with its leaves replaced where it is in proportion to them, and kept elsewhere."""
    new: dict[Expression, Expression] = {}
    involved: set[Expression] = set()
    for part in walk([value], stop=lambda part: part.op is ops.INITIAL):
        places = [
            place for place, arg in enumerate(part.args) if arg in involved and part.op is not ops.INITIAL
        ]
        is_rectified = part.op is ops.MAXIMUM and part.args[0] in leaves and part.args[1] is ZERO
        if places or part in leaves:
            involved.add(part)
        new[part] = leaves.get(part, part)
        if is_linear(part, places) or is_rectified:
            new[part] = build(part.op, [new[arg] for arg in part.args], part.detail, part.axes)
    return new[value]


def _lags_of_expected_flux(equations: Equations) -> set[Expression]:
    """The delays that nothing adds up, or that something reads at an instant or through a curve."""
    sampled = [held.value for held in equations.held]
    summed = [move.amount for move in equations.moves] + [
        s.change for s in equations.states.values() if not s.people
    ]
    summed += [lag.signal for lag in equations.lags]
    used, found = set(walk(summed)), set()
    for lag in equations.lags:  # those that read another come before it
        if lag.kind != "gamma" and contains(lag.signal, [FLUX, LAG]):
            gone = {lag.leaf: node(_GONE, axes=lag.leaf.axes)}
            curved = [_linearly_replaced(value, gone) for value in summed]
            if lag.leaf not in used or lag.leaf in set(walk(sampled + curved)):
                found.add(lag.leaf)
                sampled.append(lag.signal)
    return found
