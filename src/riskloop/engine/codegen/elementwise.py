"""A formula in NumPy's arithmetic, compiled to one pass over arrays, in vector code."""

import functools
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from riskloop.engine.codegen.ir import Module
from riskloop.engine.codegen.native import NativeFunction, aligned_empty, host_lanes
from riskloop.engine.codegen.registers import Registers
from riskloop.expressions.arrays import Array
from riskloop.expressions.nodes import Expression
from riskloop.expressions.walking import walk

Formula = Callable[..., Sequence[Expression]]


def elementwise(formula: Formula, choices: Sequence[Hashable], *operands: Array | float) -> Array:
    """A row for each result of `formula(*choices, *operands)`, which is given expressions for the operands.

    An operand is a vector, or one number for all. The formula is compiled once for each set of choices.
    """
    sizes = [getattr(operand, "size", 1) for operand in operands]
    size, lanes = max(sizes), 2 * host_lanes()
    function, results = _compiled(formula, tuple(choices), tuple(own > 1 for own in sizes), lanes)
    width = -(-size // lanes) * lanes
    table = aligned_empty((len(operands) + results) * width).reshape(-1, width)
    table[:, size:] = 1
    for row, operand, own in zip(table, operands, sizes, strict=False):
        row[: size if own > 1 else lanes] = operand
    counts = np.array([width], np.int64)
    function(table.ctypes.data, 0, 0, counts.ctypes.data)
    return table[len(operands) :, :size]


@functools.cache
def _compiled(
    formula: Formula, choices: tuple[Hashable, ...], vary: tuple[bool, ...], lanes: int
) -> tuple[NativeFunction, int]:
    module = Module(lanes)
    with module.function("run") as code:
        registers, width = Registers(code), code.count("width")

        def place(row: int, column: object) -> str:
            return code.offset("%work", code.plus(code.times(width, row), column))

        leaves = [registers.leaf(code.load(place(row, 0))) for row in range(len(vary))]
        results = formula(*choices, *leaves)
        # What is the same for all is worked out once.
        varying = {leaf for leaf, varies in zip(leaves, vary, strict=True) if varies}
        for part in walk(results):
            if part in varying or not varying.isdisjoint(part.args):
                varying.add(part)
            else:
                registers.compute(part)
        with code.loop(width, stride=lanes) as column:
            for row in np.flatnonzero(vary).tolist():
                registers.bind(leaves[row], code.load(place(row, column)))
            for row, result in enumerate(results, len(vary)):
                code.store(registers[result], place(row, column))
    return NativeFunction(str(module), vectorise_loops=False), len(results)
