"""The instructions for each elementwise operation.

Products are fused into sums here, and LLVM is given no licence to reorder, so a run's result is the same to the
last bit whatever the number of lanes.
"""

from collections.abc import Callable

from riskloop.engine.codegen.ir import Function
from riskloop.engine.codegen.primitives import EXPONENT, MANTISSA, ROUGH_RECIPROCAL, TWO_TO
from riskloop.engine.codegen.vector_math import FORMULAS, SHORTCUTS, X, Y
from riskloop.expressions import operations as ops
from riskloop.expressions.nodes import Expression
from riskloop.expressions.operations import Operation
from riskloop.expressions.walking import walk

_EXPONENT_OF_ONE = 0x3FF0000000000000
# Adding this leaves a small whole number, plus the exponent's bias, in the lowest bits of a double.
_SHIFTER = 2.0**52 + 1023
# Subtracting a double's bits from these gives its reciprocal within 6 percent, with no division.
_RECIPROCAL_SEED = 0x7FDE623822FC16E6


def instruction(
    code: Function,
    part: Expression,
    operand: Callable[[Expression], str],
    in_registers: Callable[[Expression], bool] = lambda _: True,
    inline: bool = False,
) -> str:
    """Computes a node from its operands. A product can be fused if its own operands are `in_registers`."""
    op, literal = part.op, code.module.literal
    if op is ops.CONSTANT:
        return literal(part.detail)
    args = [operand(arg) for arg in part.args]
    if op in (ops.ADD, ops.SUBTRACT):
        for place in (1, 0):
            product = part.args[place]
            if product.op is ops.MULTIPLY and product.axes == part.axes and in_registers(product):
                terms = [*map(operand, product.args), args[1 - place]]
                if op is ops.SUBTRACT:
                    negated = 0 if place else 2
                    terms[negated] = code.real("fneg", terms[negated])
                return code.intrinsic("fmuladd", *terms)
    if op in ops.COMPARISONS:
        return code.select(code.real(op.instruction, *args), literal(1), literal(0))
    if op.instruction.startswith("llvm."):
        return code.intrinsic(op.instruction.removeprefix("llvm."), *args)
    if op.instruction:
        return code.real(op.instruction, *args)
    if op in (ops.MINIMUM, ops.MAXIMUM):
        return _extreme(code, part, args)
    if op is ops.WHERE:
        return code.select(code.nonzero(args[0]), *args[1:])
    if op is ops.BROADCAST:
        return args[0]
    if op in FORMULAS:
        # A call keeps the code short, but LLVM cannot vectorise a loop along an axis through one.
        if inline or (part.axes and code.module.lanes == 1):
            return _formula(code, FORMULAS[op], args)
        return code.routine(
            op.name, lambda inner, _, *values: _routine(inner, op, list(values)), "null", *args
        )
    if op in code.module.emitters:
        return code.module.emitters[op](code, *args)
    return _on_bits(code, op, args[0])


def _routine(code: Function, op: Operation, args: list[str]) -> str:
    if op not in SHORTCUTS:
        return _formula(code, FORMULAS[op], args)
    is_hard, shortcut = SHORTCUTS[op]
    with code.unless(code.any_lane(_formula(code, is_hard, args))):
        code.give_back(_formula(code, shortcut, args))
    return _formula(code, FORMULAS[op], args)


def _formula(code: Function, formula: Expression, args: list[str]) -> str:
    known = dict(zip((X, Y), args, strict=False))
    for step in walk([formula]):
        if step not in known:
            known[step] = instruction(code, step, known.__getitem__)
    return known[formula]


def _extreme(code: Function, part: Expression, args: list[str]) -> str:
    """The smaller or larger value; NaN if either is, so that no fault is hidden."""
    if all(map(_is_a_truth, part.args)):
        joining = "and" if part.op is ops.MINIMUM else "or"
        flags = code.value(f"{joining} {code.module.flag} {', '.join(map(code.nonzero, args))}")
        return code.select(flags, code.module.literal(1), code.module.literal(0))
    a, b = args if part.args[0].op is not ops.CONSTANT else args[::-1]
    chosen = code.select(code.real("fcmp olt" if part.op is ops.MINIMUM else "fcmp ogt", b, a), b, a)
    if any(arg.op is ops.CONSTANT for arg in part.args):
        return chosen
    return code.select(code.real("fcmp uno", b, b), b, chosen)


def _is_a_truth(value: Expression) -> bool:
    joining = (ops.MINIMUM, ops.MAXIMUM)
    parts = walk([value], stop=lambda part: part.op not in joining)
    return all(part.op in (*joining, *ops.COMPARISONS) for part in parts)


def _on_bits(code: Function, op: Operation, x: str) -> str:
    module = code.module

    def as_bits(value: str) -> str:
        return code.value(f"bitcast {module.real} {value} to {module.whole}")

    def as_real(bits: str) -> str:
        return code.value(f"bitcast {module.whole} {bits} to {module.real}")

    def combined(how: str, bits: str, constant: int) -> str:
        return code.value(f"{how} {module.whole} {bits}, {module.bits(constant)}")

    if op is TWO_TO:
        return as_real(combined("shl", as_bits(code.real("fadd", x, module.literal(_SHIFTER))), 52))
    if op is MANTISSA:
        return as_real(combined("or", combined("and", as_bits(x), 2**52 - 1), _EXPONENT_OF_ONE))
    if op is EXPONENT:
        shifted = as_real(combined("or", combined("lshr", as_bits(x), 52), _EXPONENT_OF_ONE + (52 << 52)))
        return code.real("fsub", shifted, module.literal(_SHIFTER))
    assert op is ROUGH_RECIPROCAL, op
    return as_real(code.value(f"sub {module.whole} {module.bits(_RECIPROCAL_SEED)}, {as_bits(x)}"))
