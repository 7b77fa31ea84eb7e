"""The observation models: how reported values are distributed around the expected ones.

`noise` is a coefficient of variation: the negative binomial's size is `noise ** -2`. For the two signed
distributions, the normal and Student's t, it is a scale in the data's own unit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.special import digamma, gammaln

from riskloop.engine.codegen.vector_math import log_gamma
from riskloop.expressions.arrays import Array
from riskloop.expressions.nodes import Expression

LikelihoodName = Literal["negative-binomial", "poisson", "log-normal", "normal", "student-t"]

# Stands for an expected value of 0, so that a search can tell a bad point from a worse one.
LEAST_EXPECTED = 1e-30
# Below this the negative binomial is the Poisson, and its formula would lose digits.
LEAST_NOISE = 1e-4
# The usual choice for robust regression (Lange, Little and Taylor 1989).
_DEGREES = 4
_STUDENT_CONSTANT = (
    math.lgamma((_DEGREES + 1) / 2) - math.lgamma(_DEGREES / 2) - math.log(_DEGREES * math.pi) / 2
)


@dataclass(frozen=True)
class Likelihood:
    """`log_density(observed, expected, noise)` and `draw(generator, expected, noise)` broadcast.

    `slopes` takes what `log_density` takes, and gives its derivatives by `expected` and by `noise`.
    """

    for_counts: bool
    has_noise: bool
    log_density: Callable[[Array, Array, Array], Array]
    draw: Callable[[np.random.Generator, Array, Array], Array]
    slopes: Callable[[Array, Array, Array], tuple[Array, Array]]
    signed: bool = False

    def floored(self, expected: Array) -> Array:
        """The expected values as this distribution can take them."""
        return expected if self.signed else np.maximum(expected, LEAST_EXPECTED)


def _log_gamma(x: Any) -> Any:
    """The log densities take expressions too, so that a filter can compile them."""
    return log_gamma(x) if isinstance(x, Expression) else gammaln(x)


def _poisson(observed: Array, expected: Array, _: Array) -> Array:
    return observed * np.log(expected) - expected - _log_gamma(observed + 1)


def _draw_poisson(generator: np.random.Generator, expected: Array, _: Array) -> Array:
    # NumPy refuses means near 2**63, where the scatter is far below a float's last digit.
    return np.where(expected < 1e18, generator.poisson(np.minimum(expected, 1e18)), expected)


def _poisson_slopes(observed: Array, expected: Array, _: Array) -> tuple[Array, Array]:
    return observed / expected - 1, np.zeros_like(expected)


def _size(noise: Array) -> Array:
    return 1 / np.maximum(noise, LEAST_NOISE) ** 2


def _negative_binomial(observed: Array, expected: Array, noise: Array) -> Array:
    size = _size(noise)
    log_coefficient = _log_gamma(observed + size) - _log_gamma(size) - _log_gamma(observed + 1)
    ratio = expected / size
    return log_coefficient + observed * np.log(ratio) - (observed + size) * np.log1p(ratio)


def _draw_negative_binomial(generator: np.random.Generator, expected: Array, noise: Array) -> Array:
    size = _size(noise)
    return _draw_poisson(generator, generator.gamma(size, expected / size), noise)


def _negative_binomial_slopes(observed: Array, expected: Array, noise: Array) -> tuple[Array, Array]:
    size = _size(noise)
    excess = (observed - expected) / (expected + size)
    by_size = digamma(observed + size) - digamma(size) - np.log1p(expected / size) - excess
    return excess * size / expected, by_size * (-2 * size**1.5 * (noise > LEAST_NOISE))


def _normal(observed: Array, expected: Array, noise: Array) -> Array:
    return -0.5 * ((observed - expected) / noise) ** 2 - np.log(noise * math.sqrt(2 * math.pi))


def _draw_normal(generator: np.random.Generator, expected: Array, noise: Array) -> Array:
    return expected + noise * generator.standard_normal(expected.shape)


def _normal_slopes(observed: Array, expected: Array, noise: Array) -> tuple[Array, Array]:
    error = (observed - expected) / noise
    return error / noise, (error**2 - 1) / noise


def _log_normal(observed: Array, expected: Array, noise: Array) -> Array:
    return _normal(np.log(observed), np.log(expected), noise) - np.log(observed)


def _draw_log_normal(generator: np.random.Generator, expected: Array, noise: Array) -> Array:
    return expected * np.exp(noise * generator.standard_normal(expected.shape))


def _log_normal_slopes(observed: Array, expected: Array, noise: Array) -> tuple[Array, Array]:
    by_log, by_noise = _normal_slopes(np.log(observed), np.log(expected), noise)
    return by_log / expected, by_noise


def _student(observed: Array, expected: Array, noise: Array) -> Array:
    error = (observed - expected) / noise
    return _STUDENT_CONSTANT - np.log(noise) - (_DEGREES + 1) / 2 * np.log1p(error**2 / _DEGREES)


def _draw_student(generator: np.random.Generator, expected: Array, noise: Array) -> Array:
    return expected + noise * generator.standard_t(_DEGREES, expected.shape)


def _student_slopes(observed: Array, expected: Array, noise: Array) -> tuple[Array, Array]:
    error = (observed - expected) / noise
    pull = (_DEGREES + 1) * error / (_DEGREES + error**2)
    return pull / noise, (pull * error - 1) / noise


LIKELIHOODS = {
    "negative-binomial": Likelihood(
        True, True, _negative_binomial, _draw_negative_binomial, _negative_binomial_slopes
    ),
    "poisson": Likelihood(True, False, _poisson, _draw_poisson, _poisson_slopes),
    "log-normal": Likelihood(False, True, _log_normal, _draw_log_normal, _log_normal_slopes),
    "normal": Likelihood(False, True, _normal, _draw_normal, _normal_slopes, signed=True),
    "student-t": Likelihood(False, True, _student, _draw_student, _student_slopes, signed=True),
}
