"""Exact binomial and Poisson draws: inversion for small means, and transformed rejection for large ones.

The latter is BTRS of Hörmann (1993, J. Stat. Comput. Simul. 46: 101), with a tighter squeeze.
"""

import math
from typing import NamedTuple

from riskloop.engine.codegen.ir import Function
from riskloop.engine.codegen.registers import Registers
from riskloop.engine.codegen.vector_math import ROUGH_LOG_ERROR, moderate_exp, rough_log, stirling_series
from riskloop.engine.random.streams import uniforms
from riskloop.expressions import operations as ops
from riskloop.expressions.functions import log, sqrt, where
from riskloop.expressions.nodes import ZERO, Expression, apply

# The mean from which rejection takes over; it holds from 10 on.
_LARGE = 60
# Rounding can leave the sum of the probabilities short of the uniform; this ends that walk.
_MOST_TERMS = 200
_TERMS_PER_TEST = 4
# Above this a double no longer counts single people.
_MOST_PEOPLE = 2.0**53
# With so many trials, no double tells a binomial from a Poisson distribution.
_ENDLESS = 1e40


def _within(value: Expression, highest: float) -> Expression:
    """From 0 to `highest`, and 0 for NaN, on which a sampler would never return."""
    return where(value > 0, where(value < highest, value, highest), 0)


def binomial(code: Function, stream: str, people: str, chance: str, log_miss: str) -> str:
    """`log_miss` is log(1 - chance), which the caller often has for free."""
    return code.routine("binomial", _binomial, stream, people, chance, log_miss)


def poisson(code: Function, stream: str, mean: str) -> str:
    registers = Registers(code)
    chance = _within(registers.leaf(mean), _MOST_PEOPLE) / _ENDLESS
    return binomial(code, stream, registers[_ENDLESS], registers[chance], registers[-chance])


def rounded(code: Function, stream: str, people: str) -> str:
    """Up or down to a whole number, with the chances that keep its mean."""
    registers = Registers(code)
    mean = _within(registers.leaf(people), _MOST_PEOPLE)
    whole = apply(ops.FLOOR, mean)
    (uniform,) = uniforms(registers, stream, mean > whole)
    return registers[whole + (uniform < mean - whole)]


def _binomial(code: Function, stream: str, *arguments: str) -> str:
    registers = Registers(code)
    n, chance, log_miss = map(registers.leaf, arguments)
    # A chance that is NaN compares false, so it draws nobody.
    n, chance = _within(n, _ENDLESS), _within(chance, 1)
    drawn, rarer, log_commoner = map(registers.variable, (ZERO, chance, log_miss))
    registers.compute(n)
    with registers.if_anywhere(chance > 0.5):
        registers.write(rarer, where(chance > 0.5, 1 - chance, chance))
        registers.write(log_commoner, where(chance > 0.5, log(chance), log_miss))
    p = registers.read(rarer)
    mean = n * p
    small = where(mean < _LARGE, mean, 0)
    registers.compute(small)
    with registers.if_anywhere(small > 0):
        registers.write(drawn, _by_inversion(registers, stream, n, p, registers.read(log_commoner), small))
    with registers.if_anywhere(mean >= _LARGE):
        operands = (registers[value] for value in (n, p, registers.read(drawn)))
        registers.write(drawn, registers.leaf(code.routine("rejection", _by_rejection, stream, *operands)))
    count = registers.read(drawn)
    return registers[where(p < chance, n - count, count)]


def _by_inversion(
    registers: Registers, stream: str, n: Expression, p: Expression, log_q: Expression, mean: Expression
) -> Expression:
    """For the lanes whose `mean` is above 0. All walk up from 0 together, so one entry of a table divides all."""
    code, wanted = registers.code, mean > 1e-300
    (uniform,) = uniforms(registers, stream, wanted)
    first = moderate_exp(where(wanted, n * log_q, 0))
    odds = where(wanted, p / (1 - p), 0)
    top = (n + 1) * odds
    term, excess = registers.variable(first), registers.variable(first - uniform)
    count = code.variable(code.module.whole, code.module.bits(0))
    registers.compute(top)
    reciprocals = code.module.table("reciprocals", [1 / count for count in range(1, _MOST_TERMS + 1)])
    with (
        code.loop(
            _MOST_TERMS,
            stride=_TERMS_PER_TEST,
            as_long_as=lambda: registers.anywhere(registers.read(excess) < 0),
        ) as j,
        registers.forgetting(),
    ):
        size, so_far = registers.read(term), registers.read(excess)
        for ahead in range(_TERMS_PER_TEST):
            code.count_negative(registers[so_far], count)
            reciprocal = code.load_one(code.offset(reciprocals, code.plus(j, ahead)))
            # Past n the factor turns negative, but by then the term is 0 to rounding.
            size = registers.leaf(registers[size * (top * registers.leaf(code.spread(reciprocal)) - odds)])
            so_far = so_far + size
        registers.write(term, size)
        registers.write(excess, so_far)
    total = registers.leaf(code.counted(count))
    return where(total < n, total, n)


def _by_rejection(code: Function, stream: str, *arguments: str) -> str:
    """For the lanes with a large mean. The others keep the last argument."""
    registers = Registers(code)
    n, p, others = map(registers.leaf, arguments)
    wanted = n * p >= _LARGE
    n, p = where(wanted, n, 1000), where(wanted, p, 0.25)
    deviation = sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * deviation
    a, hat = -0.0873 + 0.0248 * b + 0.01 * p, (2.83 + 5.1 / b) * deviation
    centre, mode = n * p + 0.5, apply(ops.FLOOR, (n + 1) * p)
    series = _Series.of(n, p, mode)
    registers.compute(a, hat, centre, *series)
    # It is negative for as long as a lane waits.
    drawn = registers.variable(where(wanted, -1, others))
    with registers.repeat() as done:
        before = registers.read(drawn)
        across, up = uniforms(registers, stream, before < 0, 2)
        per_edge = 1 / (0.5 - abs(across - 0.5))
        k = apply(ops.FLOOR, (2 * a * per_edge + b) * (across - 0.5) + centre)
        height = up * hat / (a * per_edge * per_edge + b)
        estimate, slack = series.at(k - mode)
        margin, slack = estimate - rough_log(height), slack + ROUGH_LOG_ERROR
        possible = (k <= n) & (margin >= -slack) & series.may_reach(k - mode, rough_log(height))
        proposed = where((before < 0) & possible, k, -1)
        taken = registers.variable(proposed)
        unsure = where(margin <= slack, proposed, -1)
        with registers.if_anywhere(unsure >= 0):
            exact = _log_ratio(n, p / (1 - p), mode, where(unsure > -1, unsure, mode))
            registers.write(taken, where((unsure > -1) & (log(height) > exact), -1, proposed))
        after = registers.read(taken)
        after = where(after > before, after, before)
        registers.write(drawn, after)
        code.leave_unless(registers.anywhere(after < 0), done)
    return registers[registers.read(drawn)]


class _Series(NamedTuple):
    """log(P(mode + x) / P(mode)) to the third power of x, which settles nearly all proposals.

    It is the midpoint rule for the integral of log(odds (b - x) / (a + x)), with a = mode + 1/2 and b = n + 1 - a.
    The slack bounds the error of that rule and the rest of Taylor's series, while x is under half of a.
    """

    per_a: Expression
    first: Expression
    second: Expression
    third: Expression
    squares: Expression
    cubes: Expression

    @staticmethod
    def of(n: Expression, p: Expression, mode: Expression) -> "_Series":
        per_a, per_b = 1 / (mode + 0.5), 1 / (n - mode + 0.5)
        tilt = ((n + 1) * p - mode - 0.5) * per_a / (1 - p)
        terms = tilt - 0.5 * tilt**2, -0.5 * (per_a + per_b), (per_a**2 - per_b**2) * (1 / 6)
        return _Series(per_a, *terms, per_a**2 + per_b**2, per_a**3 + per_b**3)

    def at(self, x: Expression) -> tuple[Expression, Expression]:
        share = abs(x) * self.per_a
        slack = 0.2 * abs(x) * self.squares + x**4 * self.cubes * (1 / 12 + 1.25 * share)
        return x * (self.first + x * (self.second + x * self.third)), where(
            share < 0.5, slack + 1e-9, math.inf
        )

    def may_reach(self, x: Expression, level: Expression) -> Expression:
        """False only if the ratio is below this level, by Bernstein's bound. It settles the far tails."""
        share = abs(x) * self.per_a
        return (1.1 * share + 0.1 - level) * (2 + share * (2 / 3)) >= abs(x) * share


def _log_ratio(n: Expression, odds: Expression, mode: Expression, k: Expression) -> Expression:
    """log(P(k) / P(mode)), arranged so that nothing large cancels however many the trials are."""
    beyond, others = k - mode, n - k + 1
    return (
        beyond * log(odds * others / (k + 1))
        - (mode + 0.5) * apply(ops.LOG1P, beyond / (mode + 1))
        + (n - mode + 0.5) * apply(ops.LOG1P, beyond / others)
        + (stirling_series(mode + 1, 3) + stirling_series(n - mode + 1, 3))
        - (_stirling_error(k) + _stirling_error(n - k))
    )


def _stirling_error(k: Expression) -> Expression:
    """log k! less Stirling's formula at k + 1."""
    value = stirling_series(k + 1)
    for small in (2, 1, 0):
        exact = (
            math.lgamma(small + 1) - (small + 0.5) * math.log(small + 1) + small + 1 - math.log(math.tau) / 2
        )
        value = where(k <= small, exact, value)
    return value
