"""What can be said of a model whatever its state: which values are always 0, and what leads where."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import scipy

from riskloop.analysis.dynamics.flat import Indices, Layout, Leaves, Mask, with_outside
from riskloop.equations.evaluator import evaluate
from riskloop.equations.leaves import VARYING
from riskloop.expressions import operations as ops
from riskloop.expressions.arrays import Array
from riskloop.expressions.axes import shape_of
from riskloop.expressions.nodes import Expression, broadcast, narrowest
from riskloop.expressions.walking import walk


def known_values(values: Sequence[Expression], leaves: Leaves) -> Array:
    """The values laid end to end, with NaN wherever they depend on a varying leaf that is missing or NaN."""
    known = _known(values, leaves)
    return Layout(values).join([known[value] for value in values])


def dependencies(values: Sequence[Expression], leaves: Leaves) -> list[set[Expression]]:
    """For each value, the missing or NaN leaves on which it depends."""
    known, found = _known(values, leaves), dict[Expression, set[Expression]]()
    for part in walk(values, stop=leaves.__contains__):
        operands = list(part.args)
        if not np.isnan(known[part]).any():
            found[part] = set()
        elif part in leaves or not operands:
            found[part] = {part}
        else:
            if part.op is ops.WHERE and not found[operands[0]]:
                taken = known[operands[0]] != 0
                operands = operands[1:2] * bool(taken.any()) + operands[2:] * (not taken.all())
            found[part] = set().union(*(found[operand] for operand in operands))
    return [found[value] for value in values]


def coefficients(values: Sequence[Expression], variables: Iterable[Expression]) -> list[Expression]:
    """The largest parts of the values that depend on none of the variables.

    What depends on what can change only where one of them turns 0.
    """
    varying, found = set(variables), dict.fromkeys(values)
    for part in walk(values):
        if any(arg in varying for arg in part.args):
            varying.add(part)
            found |= dict.fromkeys(part.args)
    return list(dict.fromkeys(narrowest(part) for part in found if part not in varying))


def rows_alike(patterns: Mask) -> Iterator[tuple[bytes, Indices]]:
    """Each distinct row of truth values, with the numbers of the rows that equal it."""
    packed = np.ascontiguousarray(np.packbits(with_outside(patterns, True), axis=1))
    distinct, group = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)
    for number, pattern in enumerate(distinct):
        yield pattern.tobytes(), np.flatnonzero(group == number)


def _known(values: Sequence[Expression], leaves: Leaves) -> dict[Expression, Array]:
    known = dict(leaves)
    for part in walk(values, stop=leaves.__contains__):
        if part in known:
            continue
        if part.op in VARYING:
            known[part] = np.full((1, *shape_of(part.axes)), np.nan)
            continue
        operands = {arg: known[arg] for arg in part.args}
        (value,) = evaluate([part], operands)
        if part.op.elementwise:
            spread = evaluate([broadcast(arg, part.axes) for arg in part.args], operands)
            value = _despite_unknowns(part, value, spread)
        known[part] = value
    return known


def _despite_unknowns(part: Expression, value: Array, operands: list[Array]) -> Array:
    first, last = operands[0], operands[-1]
    if part.op is ops.WHERE:
        return np.where(np.isnan(first) & (operands[1] != last), np.nan, value)
    if part.op in ops.COMPARISONS:
        return np.where(np.isnan(first) | np.isnan(last), np.nan, value)
    if part.op is ops.DIVIDE:
        return np.where(first == 0, 0, value)
    # A minimum joins conditions or limits a flow, unless it is taken with a plain 0 for the negative part.
    if part.op is ops.MULTIPLY or (
        part.op is ops.MINIMUM and all(a.op is not ops.CONSTANT for a in part.args)
    ):
        return np.where(np.isnan(value) & ((first == 0) | (last == 0)), 0, value)
    return value


def reached(start: Mask, source: Indices, target: Indices) -> Mask:
    """The start, and every element that a chain of these edges leads to from it. The outside is no link."""
    size, inside = len(start), (source >= 0) & (target >= 0)
    first = np.flatnonzero(start)
    graph = _graph(size + 1, np.r_[source[inside], np.full(len(first), size)], np.r_[target[inside], first])
    return marked(size + 1, scipy.sparse.csgraph.breadth_first_order(graph, size, return_predecessors=False))[
        :-1
    ]


def components(size: int, source: Indices, target: Indices, connection: str) -> Indices:
    """A label for each element, shared by those that the edges connect: "weak"ly, or "strong"ly (both ways)."""
    inside = (source >= 0) & (target >= 0)
    return scipy.sparse.csgraph.connected_components(
        _graph(size, source[inside], target[inside]), connection=connection
    )[1]


def marked(size: int, elements: Indices) -> Mask:
    mask = np.zeros(size, bool)
    mask[elements[elements >= 0]] = True
    return mask


def _graph(size: int, source: Indices, target: Indices) -> "scipy.sparse.csr_array":
    return scipy.sparse.csr_array(
        (np.ones(len(source)), (source.astype(np.int32), target.astype(np.int32))), (size, size)
    )
