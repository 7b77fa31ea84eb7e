"""Prior distributions of free parameters."""

import datetime as dt
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Protocol

import numpy as np
import scipy  # it loads `stats` on first use, which takes a second

from riskloop.errors import RiskloopError, suggestion
from riskloop.expressions.arrays import Array
from riskloop.expressions.dates import When, day_number, is_date

UNIFORM, LOG_UNIFORM = "uniform", "log-uniform"
# The distributions that can be written as text, as SciPy's name and arguments.
_NAMED: dict[str, Callable[[float, float], tuple[str, tuple[float, ...]]]] = {
    "normal": lambda mean, sd: ("norm", (mean, sd)),
    "lognormal": lambda median, sd_of_log: ("lognorm", (sd_of_log, 0, median)),
    "gamma": lambda mean, sd: ("gamma", ((mean / sd) ** 2, 0, sd**2 / mean)),
    "beta": lambda a, b: ("beta", (a, b)),
}
# The log densities of the common families in standard form, up to a constant, and their derivatives. SciPy's
# own take longer to call than a small model takes to run.
_KERNELS: dict[str, Callable[..., tuple[Array, Array]]] = {
    "norm": lambda x: (-(x**2) / 2, -x),
    "halfnorm": lambda x: (-(x**2) / 2, -x),
    "expon": lambda x: (-x, -np.ones_like(x)),
    "lognorm": lambda x, s: (-((np.log(x) / s) ** 2) / 2 - np.log(x), -(np.log(x) / s**2 + 1) / x),
    "gamma": lambda x, a: ((a - 1) * np.log(x) - x, (a - 1) / x - 1),
    "beta": lambda x, a, b: ((a - 1) * np.log(x) + (b - 1) * np.log1p(-x), (a - 1) / x - (b - 1) / (1 - x)),
}
_CALL = re.compile(r"\s*(\w+)\s*\(([^,]*),([^,]*)\)\s*")


class FrozenDistribution(Protocol):
    """A SciPy distribution with its arguments, such as `scipy.stats.norm(3, 1)`."""

    @property
    def dist(self) -> "scipy.stats.rv_continuous": ...


Range = tuple[When, When] | tuple[float, float, Literal["log"]] | list[float] | str
PriorLike = Range | FrozenDistribution


@dataclass(frozen=True)
class Prior:
    """`UNIFORM`, `LOG_UNIFORM`, or one of SciPy's distributions by name, truncated to [low, high]."""

    family: str
    low: float = -math.inf
    high: float = math.inf
    arguments: tuple[float, ...] = ()

    @property
    def is_uniform(self) -> bool:
        return self.family in (UNIFORM, LOG_UNIFORM)

    @cached_property
    def _distribution(self) -> Any:
        family = getattr(scipy.stats, self.family, None)
        if not isinstance(family, scipy.stats.rv_continuous):
            raise RiskloopError(f"SciPy has no continuous distribution '{self.family}'.")
        return family(*self.arguments)

    @cached_property
    def _truncation(self) -> tuple[float, float]:
        """The distribution's mass below `low`, and that between `low` and `high`."""
        below, up_to = self._distribution.cdf([self.low, self.high])
        return below, up_to - below

    def quantile(self, probabilities: Array) -> Array:
        if self.family == UNIFORM:
            values = self.low + probabilities * (self.high - self.low)
        elif self.family == LOG_UNIFORM:
            values = self.low * (self.high / self.low) ** probabilities
        else:
            values = self._distribution.ppf(self._truncation[0] + probabilities * self._truncation[1])
        return np.clip(values, self.low, self.high)

    def cdf(self, values: Array) -> Array:
        values = np.clip(values, self.low, self.high)
        if self.family == UNIFORM:
            return (values - self.low) / (self.high - self.low)
        if self.family == LOG_UNIFORM:
            return np.log(values / self.low) / math.log(self.high / self.low)
        return (self._distribution.cdf(values) - self._truncation[0]) / self._truncation[1]

    def log_density(self, values: Array) -> Array:
        """Up to a constant. The ends are left out, as a model may not allow them."""
        inside = (self.low < values) & (values < self.high)
        return np.where(inside, self.log_density_and_slope(values)[0], -np.inf)

    def log_density_and_slope(self, values: Array) -> tuple[Array, Array]:
        """For values within the bounds: the log density up to a constant, and its derivative."""
        if self.family == UNIFORM:
            return np.zeros_like(values), np.zeros_like(values)
        if self.family == LOG_UNIFORM:
            return -np.log(values), -1 / values
        shapes = len(self._distribution.dist.shapes.split(",")) if self._distribution.dist.shapes else 0
        location, scale = (*self.arguments[shapes:], *(0.0, 1.0)[len(self.arguments) - shapes :])
        if self.family in _KERNELS:
            density, slope = _KERNELS[self.family]((values - location) / scale, *self.arguments[:shapes])
            return density, slope / scale
        step = 1e-5 * np.minimum(np.minimum(values - self.low, self.high - values), scale)
        below, density, above = self._distribution.logpdf([values - step, values, values + step])
        return density, (above - below) / (2 * step)

    def truncated(self, name: str, low: float, high: float) -> "Prior":
        """The prior for something that must lie between low and high. A uniform prior must fit as it is."""
        if self.is_uniform:
            if self.low < low or self.high > high:
                allowed = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
                raise RiskloopError(
                    f"'{name}' is free from {self.low:g} to {self.high:g}, but it must be {allowed}."
                )
            return self
        cut = replace(self, low=max(low, self.low), high=min(high, self.high))
        if not cut._truncation[1] > 1e-3:
            raise RiskloopError(f"The prior of '{name}' lies outside its bounds, {low:g} to {high:g}.")
        return cut


def as_prior(name: str, given: Any, start_date: dt.date | None = None) -> Prior:
    """From (low, high), (low, high, "log"), the text "LOW:HIGH[:log]" or "normal(0, 1)", or a SciPy distribution.

    The ends of a range may be dates, which stand for their days after `start_date`.
    """
    if isinstance(given, Prior):
        return given
    if hasattr(given, "dist") and isinstance(given.dist, scipy.stats.rv_continuous):
        return _distribution(name, given.dist.name, _arguments(given))
    if isinstance(given, str) and (call := _CALL.fullmatch(given)):
        if call[1] not in _NAMED:
            raise RiskloopError(
                f"'{name}' is given an unknown prior, '{call[1]}'. {suggestion(call[1], _NAMED)}"
            )
        try:
            family, arguments = _NAMED[call[1]](float(call[2]), float(call[3]))
        except (ValueError, ArithmeticError):
            raise RiskloopError(
                f"The prior of '{name}' needs two numbers that suit it, not '{given}'."
            ) from None
        return _distribution(name, family, arguments)
    return _range(name, given, start_date)


def _arguments(frozen: Any) -> tuple[float, ...]:
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    return tuple(given[name] for name in names)


def _distribution(name: str, family: str, arguments: tuple[float, ...]) -> Prior:
    if all(np.ndim(argument) == 0 for argument in arguments):
        prior = Prior(family, arguments=tuple(map(float, arguments)))
        with np.errstate(all="ignore"):
            if np.isfinite(prior._distribution.median()):
                low, high = map(float, prior._distribution.support())
                return Prior(UNIFORM, low, high) if family == UNIFORM else replace(prior, low=low, high=high)
    raise RiskloopError(f"The prior of '{name}' is no distribution: its arguments are out of range.")


def _range(name: str, given: Any, start_date: dt.date | None) -> Prior:
    try:
        parts = given.split(":") if isinstance(given, str) else list(given)
        logarithmic = str(parts[-1]).strip().lower() == "log"
        low, high = (
            day_number(end, start_date, f"An end of the range of '{name}'") if is_date(end) else float(end)
            for end in parts[: len(parts) - logarithmic]
        )
    except RiskloopError:
        raise
    except (TypeError, ValueError, IndexError):
        forms = "LOW:HIGH, LOW:HIGH:log" if isinstance(given, str) else "(low, high), (low, high, 'log')"
        raise RiskloopError(
            f"Free parameter '{name}' takes {forms} or a prior such as 'normal(0.3, 0.1)', not {given!r:.60}."
        ) from None
    if not -math.inf < low < high < math.inf:
        raise RiskloopError(
            f"The range of '{name}' must be finite and rise, not run from {low:g} to {high:g}."
        )
    if logarithmic and low <= 0:
        raise RiskloopError(f"The logarithmic range of '{name}' needs both its ends above 0.")
    return Prior(LOG_UNIFORM if logarithmic else UNIFORM, low, high)
