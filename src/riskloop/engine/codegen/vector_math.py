"""exp, log, powers and sines written out in arithmetic, so that they vectorise and round alike on every lane count."""

import math
from collections.abc import Sequence

from riskloop.engine.codegen.primitives import ARGUMENT, EXPONENT, MANTISSA, TWO_TO
from riskloop.expressions import operations as ops
from riskloop.expressions.functions import where
from riskloop.expressions.nodes import ZERO, Expression, Value, apply, as_expression, node
from riskloop.expressions.operations import Operation

X, Y = node(ARGUMENT, detail=0), node(ARGUMENT, detail=1)

# ln 2 in two parts, the first so short that its product with any exponent is exact.
_LN2_HIGH, _LN2_LOW = 0.693145751953125, 1.4286068203094173e-06
# pi/2 in three parts, likewise.
_HALF_PI = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)
# Chebyshev's interpolant of the logarithm from 1 to 2.
_LOG_OF_MANTISSA, ROUGH_LOG_ERROR = [-1.7317264, 2.7928365, -1.4405922, 0.4339324, -0.0543709], 1e-4
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
_NAN = node(ops.CONSTANT, detail=math.nan)


def engine_op(op: Operation, *args: Expression) -> Expression:
    """An elementwise operation that only the engine has. The first operand has all the axes."""
    return node(op, args, None, args[0].axes)


def weighted(start: Value, scale: Value, weights: list[float], values: Sequence[Value]) -> Expression:
    """start + scale x the weighted sum of the values, as one fused operation per value."""
    total = ZERO + start
    for weight, value in zip(weights, values, strict=False):
        total = total + (scale * weight) * value
    return total


def _polynomial(x: Expression, coefficients: list[float]) -> Expression:
    """Estrin's scheme, whose chain of dependent steps is short."""
    terms = [as_expression(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        terms = [
            terms[at] + terms[at + 1] * x if at + 1 < len(terms) else terms[at]
            for at in range(0, len(terms), 2)
        ]
        x = x * x
    return terms[0]


def _small_expm1(r: Expression) -> Expression:
    return r + (r * r) * _polynomial(r, [1 / math.factorial(n) for n in range(2, 14)])


def _exp_parts(x: Expression) -> tuple[Expression, Expression]:
    """k and expm1(r), where x = k ln 2 + r."""
    k = apply(ops.FLOOR, x * (1 / math.log(2)) + 0.5)
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    return k, _small_expm1(r)


def moderate_exp(x: Expression) -> Expression:
    """For x within 700 of 0."""
    k, fraction = _exp_parts(x)
    return (1 + fraction) * engine_op(TWO_TO, k)


def rough_log(x: Expression) -> Expression:
    """Within `ROUGH_LOG_ERROR`, for a positive, normal x."""
    return engine_op(EXPONENT, x) * math.log(2) + _polynomial(engine_op(MANTISSA, x), _LOG_OF_MANTISSA)


def _exp(x: Expression) -> Expression:
    k, fraction = _exp_parts(where(x < -746, -746, where(x > 710, 710, x)))
    half = apply(ops.FLOOR, k * 0.5)
    return (1 + fraction) * engine_op(TWO_TO, half) * engine_op(TWO_TO, k - half)


def _expm1(x: Expression) -> Expression:
    k, fraction = _exp_parts(where(x < -40, -40, where(x > 710, 710, x)))
    half_scale = engine_op(TWO_TO, k - 1)
    return where(x > 710, math.inf, (fraction * half_scale + (half_scale - 0.5)) * 2)


def _ordinary_log(x: Expression, doublings: Value = 0) -> Expression:
    """For a positive, normal x, which stands for one that was doubled so many times."""
    mantissa = engine_op(MANTISSA, x)
    upper = mantissa > math.sqrt(2)
    k = engine_op(EXPONENT, x) + upper - doublings
    mantissa = where(upper, mantissa * 0.5, mantissa)
    s = (mantissa - 1) / (mantissa + 1)
    series = s * _polynomial(s * s, [2 / (2 * n + 1) for n in range(11)])
    return k * _LN2_HIGH + (series + k * _LN2_LOW)


def _log(x: Expression) -> Expression:
    tiny = x < 1e-300
    ordinary = _ordinary_log(where(tiny, x * 2.0**100, x), 100 * tiny)
    return where(x > 0, where(x < math.inf, ordinary, x), where(apply(ops.EQUAL, x, 0), -math.inf, _NAN))


def _log1p(x: Expression) -> Expression:
    rounded = 1 + x
    return _log(rounded) + where(abs(x) < 1, (x - (rounded - 1)) / rounded, 0)


def stirling_series(x: Expression, terms: int = len(_STIRLING)) -> Expression:
    """What Stirling's formula lacks of log Gamma(x)."""
    inverse = 1 / x
    return inverse * _polynomial(inverse * inverse, list(_STIRLING[:terms]))


def log_gamma(x: Expression) -> Expression:
    """For a positive x. A small one is first moved up by eight, to where the series holds to 1e-15."""
    small, inner = x < 8, x * (x + 7)
    moved, skipped = where(small, x + 8, x), inner * (inner + 6) * ((inner + 10) * (inner + 12))
    formula = (moved - 0.5) * _ordinary_log(moved) - moved + math.log(math.tau) / 2
    return formula + stirling_series(moved) - _ordinary_log(where(small, skipped, 1))


def _power(x: Expression, y: Expression) -> Expression:
    whole = apply(ops.EQUAL, apply(ops.FLOOR, y), y)
    even = apply(ops.EQUAL, apply(ops.FLOOR, y * 0.5) * 2, y)
    sign = where(x < 0, where(whole, where(even, 1, -1), _NAN), 1)
    return where(apply(ops.EQUAL, y, 0), 1, sign * _exp(y * _log(abs(x))))


def _sine(x: Expression, quarter_turns: int) -> Expression:
    """sin(x + so many quarter turns), with x = k pi/2 + r."""
    k = apply(ops.FLOOR, x * (2 / math.pi) + 0.5)
    r = x - k * _HALF_PI[0] - k * _HALF_PI[1] - k * _HALF_PI[2]
    square = r * r
    sine = r + (r * square) * _polynomial(
        square, [(-1) ** n / math.factorial(2 * n + 1) for n in range(1, 9)]
    )
    cosine = 1 + square * _polynomial(square, [(-1) ** n / math.factorial(2 * n) for n in range(1, 9)])
    quadrant = (k + quarter_turns) % 4
    value = where(apply(ops.EQUAL, quadrant % 2, 0), sine, cosine)
    return where(quadrant < 2, value, -value)


FORMULAS = {
    ops.SIN: _sine(X, 0),
    ops.COS: _sine(X, 1),
    ops.EXP: _exp(X),
    ops.EXPM1: _expm1(X),
    ops.LOG: _log(X),
    ops.LOG1P: _log1p(X),
    ops.POWER: _power(X, Y),
}
# Where the first is false in all lanes, the second gives the formula's value sooner.
SHORTCUTS = {
    ops.EXPM1: (abs(X) > 0.34, _small_expm1(X)),
    ops.POWER: (~((X > 1e-30) & (X < 1e30) & (abs(Y) <= 10)), moderate_exp(Y * _ordinary_log(X))),
}
