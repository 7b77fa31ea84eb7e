"""A model's equations over one flat vector of variables, and its flows as edges between the elements."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from riskloop.equations.evaluator import evaluate
from riskloop.equations.leaves import ROOM, VARYING
from riskloop.equations.moves import Move, State, stage_axes
from riskloop.equations.system import EMPTYING_RATE, Equations
from riskloop.expressions.arrays import Array
from riskloop.expressions.axes import Axis, shape_of, size_of
from riskloop.expressions.derivatives import tangents
from riskloop.expressions.functions import maximum
from riskloop.expressions.graph import Substitution
from riskloop.expressions.nodes import ZERO, Expression, broadcast, narrowest, node
from riskloop.expressions.operations import Operation
from riskloop.expressions.walking import walk

Leaves = Mapping[Expression, Array]
# Truth values. NumPy's own types take every reduction of them for a possible scalar.
Mask = Any
Indices = NDArray[np.intp]

# The missing end of a flow. As an index, it reaches the entry that `with_outside` adds.
OUTSIDE = -1
VALUES_AT_ONCE = 8_000_000
_DIRECTION = Operation("direction")


class Layout:
    """Expressions laid end to end, an element to a column."""

    def __init__(self, parts: Iterable[Expression]) -> None:
        self.parts = list(parts)
        self.sizes = [size_of(part.axes) for part in self.parts]
        self.size = sum(self.sizes)
        self.owner = np.repeat(np.arange(len(self.parts)), self.sizes)
        self._ends = np.cumsum(self.sizes, dtype=int)

    def columns(self, part: Expression) -> slice:
        place = self.parts.index(part)
        return slice(self._ends[place] - self.sizes[place], self._ends[place])

    def each(self, values: Iterable[object]) -> NDArray[Any]:
        """One truth value per part, repeated for each of its elements."""
        return np.array([bool(value) for value in values], bool)[self.owner]

    def split(self, rows: Array) -> dict[Expression, Array]:
        return {
            part: rows[:, end - size : end].reshape(len(rows), *shape_of(part.axes))
            for part, size, end in zip(self.parts, self.sizes, self._ends, strict=True)
        }

    def join(self, arrays: Sequence[Array], count: int = 1) -> Array:
        rows = np.empty((max([count, *map(len, arrays)]), self.size))
        for array, size, end in zip(arrays, self.sizes, self._ends, strict=True):
            rows[:, end - size : end] = array.reshape(len(array), size)
        return rows


class Function(Layout):
    """Expressions as a function of the flat `variables`, with its exact derivatives."""

    def __init__(self, parts: Iterable[Expression], variables: Layout) -> None:
        super().__init__(parts)
        self.variables = variables

    def __call__(self, leaves: Leaves, x: Array) -> Array:
        return self.join(evaluate(self.parts, {**leaves, **self.variables.split(x)}), len(x))

    def along(self, leaves: Leaves, x: Array, directions: Array) -> Array:
        """The derivatives over (rows, values, directions). The directions are the same for every row."""
        seeds, slopes, width = self._tangents
        count = len(x) * len(directions)
        found = np.empty((count, self.size))
        at_once = max(VALUES_AT_ONCE // width, 1)
        for start in range(0, count, at_once):
            rows, which = np.divmod(np.arange(start, min(start + at_once, count)), len(directions))
            given = rows_of({**leaves, **self.variables.split(x)}, rows) | seeds.split(directions[which])
            found[start : start + at_once] = self.join(evaluate(slopes, given), len(rows))
        return found.reshape(len(x), len(directions), self.size).transpose(0, 2, 1)

    def jacobian(self, leaves: Leaves, x: Array, columns: Indices) -> Array:
        directions = np.zeros((len(columns), self.variables.size))
        directions[np.arange(len(columns)), columns] = 1
        return self.along(leaves, x, directions)

    @cached_property
    def _tangents(self) -> tuple[Layout, list[Expression], int]:
        leaves = self.variables.parts
        seeds = [node(_DIRECTION, detail=number, axes=leaf.axes) for number, leaf in enumerate(leaves)]
        slopes = tangents(self.parts, dict(zip(leaves, seeds, strict=True)))
        return Layout(seeds), slopes, sum(size_of(part.axes) for part in walk([*seeds, *slopes]))


class Edges:
    """Each element of each move, with the elements of the variables that it leaves and enters."""

    def __init__(self, moves: Sequence[Move], variables: Layout) -> None:
        self.moves = list(moves)
        self.layout = Layout(move.amount for move in moves)
        ends = [np.empty((2, 0), int), *(_ends_of(move, variables) for move in moves)]
        self.source, self.target = np.hstack(ends)

    def name(self, chosen: Mask) -> str:
        """The flow of the first chosen edge."""
        return str(self.moves[self.layout.owner[np.argmax(chosen)]].flow)


class FlatSystem:
    """The compartments, and whatever else with a past their flows or the `wanted` values depend on.

    A lag or a held value is a variable too. Its change is the gap to the value that it has at rest, which
    gives the right steady states, though not their stability.

    Attributes:
        traces: The leaves that only show recent transfers, each with the impulses that it shows. They are inputs.
    """

    def __init__(self, equations: Equations, wanted: Iterable[Expression] = ()) -> None:
        self.equations = equations
        rooms = {
            node(ROOM, detail=state.name, axes=state.axes): maximum(state.leaf, 0) * EMPTYING_RATE
            for state in equations.drains
        }
        self._without_rooms = Substitution(rooms.get)
        self.compartments = [state for state in equations.states.values() if state.people]
        changes = {state.leaf: state.change for state in equations.states.values()}
        changes |= {lag.leaf: lag.mass * lag.signal - lag.leaf for lag in equations.lags}
        for held in equations.held:
            changes[held.leaf] = (held.resets.change if held.resets else held.value) - held.leaf
        self.traces = _traces(equations)
        changes = {leaf: change for leaf, change in changes.items() if leaf not in self.traces}
        self._drivers = {leaf: [change] for leaf, change in changes.items()}
        for switch in equations.switches:
            conditions = [switch.on, switch.off, switch.at_least]
            self._drivers |= dict.fromkeys((switch.leaf, switch.turned_on, switch.onset), conditions)
        for state, value, when in equations.resets:
            self._drivers[state.leaf] += [value, when]
        needed = dict.fromkeys(state.leaf for state in self.compartments)
        roots = [*needed, *(move.amount for move in equations.moves), *wanted]
        roots += [value for move, when in equations.transfers for value in (move.amount, when)]
        roots += [move.amount for move, _ in equations.impulses.knock_ons]
        read = self.read_by(roots)
        needed |= dict.fromkeys(leaf for leaf in read if leaf in changes)
        # The varying leaves that are no variables: time, schedules, switches and the like.
        self.inputs = [leaf for leaf in read if leaf not in changes and leaf.op in VARYING]
        self.variables = Layout(needed)
        self.size = self.variables.size
        self.people = self.variables.owner < len(self.compartments)
        self.changes = self.function(broadcast(changes[leaf], leaf.axes) for leaf in needed)

    def written(self, value: Expression) -> Expression:
        """The value in terms of parameters and varying leaves."""
        return self._without_rooms(self.equations.expand(value))

    def read_by(self, values: Iterable[Expression], stop: Collection[Expression] = ()) -> list[Expression]:
        """The leaves on which the values depend, now or through the past of any leaf but those in `stop`."""
        read: dict[Expression, None] = {}
        while found := [p for p in walk(map(self.written, values)) if not p.args and p not in read]:
            read |= dict.fromkeys(found)
            values = [value for leaf in found if leaf not in stop for value in self._drivers.get(leaf, ())]
        return list(read)

    def function(self, values: Iterable[Expression]) -> Function:
        return Function(map(self.written, values), self.variables)

    @cached_property
    def edges(self) -> Edges:
        return Edges(self.equations.moves, self.variables)

    @cached_property
    def hazards(self) -> Function:
        """The rate per person of each edge, before any cap; for one from outside, its flux."""
        return self.function(
            move.amount / move.source.leaf if move.source and not move.flow.per_capita else move.amount
            for move in self.edges.moves
        )

    def on_day_zero(self, values: Sequence[Expression], parameters: Leaves) -> list[Array]:
        return evaluate([self.equations.day_zero(value) for value in values], parameters)

    def start(self, parameters: Leaves, count: int = 1) -> Array:
        return self.variables.join(self.on_day_zero(self.variables.parts, parameters), count)

    def name(self, element: int) -> str:
        """What a message calls the variable that has this element."""
        leaf = self.variables.parts[self.variables.owner[element]]
        lags = {lag.leaf: f"the past of {lag.name}" for lag in self.equations.lags}
        return lags.get(
            leaf, leaf.detail.partition(" #")[0] if isinstance(leaf.detail, str) else "a held value"
        )


def _traces(equations: Equations) -> dict[Expression, Expression]:
    counted = {state.leaf: state.jump for state in equations.states.values()}
    traces = {lag.leaf: counted[lag.signal] for lag in equations.lags if lag.differentiated}
    for held in equations.held:
        if held.resets and narrowest(held.resets.change) is ZERO:
            traces[held.leaf] = held.resets.jump
    return traces


def rows_of(leaves: Leaves, rows: Indices | slice) -> dict[Expression, Array]:
    return {leaf: value if len(value) == 1 else value[rows] for leaf, value in leaves.items()}


def with_outside(values: NDArray[Any], outside: object) -> NDArray[Any]:
    """Values by element, with one more that the index `OUTSIDE` finds."""
    return np.concatenate([values, np.full((*values.shape[:-1], 1), outside, values.dtype)], axis=-1)


def totals_by(index: Indices, values: Array, size: int) -> Array:
    """Values over (rows, edges, ...) added up by the edges' index, to (rows, size, ...). `OUTSIDE` is dropped."""
    inside = np.flatnonzero(index >= 0)
    adding = scipy.sparse.csr_array((np.ones(len(inside)), (index[inside], inside)), (size, len(index)))
    by_edge = np.moveaxis(values, 1, 0)
    flat = by_edge.reshape(len(index), math.prod(by_edge.shape[1:]))
    return np.moveaxis((adding @ flat).reshape(size, *by_edge.shape[1:]), 0, 1)


def _ends_of(move: Move, variables: Layout) -> Indices:
    """Where `Move.leaving` and `Move.arriving` put each element of the move."""
    axes, flow = move.amount.axes, move.flow
    count = size_of(axes)
    at: dict[Axis, Any] = dict(zip(axes, np.indices(shape_of(axes)).reshape(len(axes), count), strict=True))

    def elements(state: State | None) -> Indices:
        if state is None:
            return np.full(count, OUTSIDE)
        within = np.zeros(count, int)
        for axis in state.axes:
            within = within * len(axis) + np.minimum(at[axis], len(axis) - 1)
        return variables.columns(state.leaf).start + within

    source = elements(move.source)
    if flow.along:
        at[flow.along] = at.get(flow.along.contact, at[flow.along] + 1)
    if flow.target:
        at |= dict(flow.target.fixed)
        if not (flow.along and move.source is move.target):
            at |= dict.fromkeys(stage_axes(flow.target.compartment), 0)
    return np.stack([source, elements(move.target)])
