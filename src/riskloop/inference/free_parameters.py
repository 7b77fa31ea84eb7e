"""The free parameters of a fit and their joint prior."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from riskloop.errors import RiskloopError, listing, suggestion
from riskloop.expressions.arrays import Array
from riskloop.inference.observation.checking import reporting_field
from riskloop.inference.observation.likelihoods import LIKELIHOODS
from riskloop.inference.observation.observations import NUMBERS, WEEKDAYS, Observation
from riskloop.keywords import is_number
from riskloop.language.settings import Settings
from riskloop.language.uncertainty.priors import Prior

MOST_FREE = 1000
# Scaled to a mean of 1, seven such factors are uniform over all weekly patterns.
_WEEKDAY_PRIOR = Prior("expon", low=0.0, arguments=(0.0, 1.0))


class FreeParameters:
    """A point has one coordinate per free parameter. `of_model` names those that the model itself reads.

    A free schedule stands for all its levels. `smooth` puts a Gaussian random walk on their logarithms.
    `implied` names those that the errors bring with them, and whose prior the user did not give.
    """

    def __init__(
        self,
        settings: Settings,
        observations: Sequence[Observation],
        free: Mapping[str, Prior],
        smooth: Mapping[str, Any],
    ) -> None:
        observed = {observation.output: observation for observation in observations}
        self.priors: dict[str, Prior] = {}
        self.of_model: list[str] = []
        # A level that is named on its own keeps its own prior.
        for name, prior in free.items():
            if reporting := reporting_field(name, observed):
                output, field = reporting
                self.priors[name] = _of_observation(observed[output], field, prior)
                continue
            for address in settings.levels(name) or [name]:
                if address == name or address not in free:
                    self.priors[address] = _of_model(settings, address, prior)
                    self.of_model.append(address)
        given = set(self.priors)
        for observation in observations:
            _check_delay(observation, self.priors)
            for field, prior in _implied_priors(observation).items():
                self.priors.setdefault(f"{observation.output}.{field}", prior)
        self.implied = set(self.priors) - given
        self._weeks = [[f"{o.output}.{day}" for day in WEEKDAYS] for o in observations if o.weekdays is True]
        self.names = list(self.priors)
        if len(self.names) > MOST_FREE:
            raise RiskloopError(
                f"A fit takes at most {MOST_FREE:,} free parameters, not {len(self.names):,}."
            )
        self.random_walks = {name: self._random_walk(settings, name, step) for name, step in smooth.items()}
        place = {name: number for number, name in enumerate(self.names)}
        self._walks = [
            ([place[level] for level in levels], step) for levels, step in self.random_walks.values()
        ]
        self._low, self._high = np.reshape([(p.low, p.high) for p in self.priors.values()], (-1, 2)).T
        # After its first level a random walk takes the place of the prior, of which the range stays.
        walking = {later for places, _ in self._walks for later in places[1:]}
        self._places_by_prior: dict[Prior, list[int]] = {}
        for name, prior in self.priors.items():
            if place[name] not in walking:
                self._places_by_prior.setdefault(prior, []).append(place[name])

    def _random_walk(self, settings: Settings, name: str, step: Any) -> tuple[list[str], float]:
        levels = settings.levels(name)
        if not levels or not set(levels) <= set(self.priors):
            raise RiskloopError(
                f"'{name}' cannot be smoothed: it must be free, and follow a schedule or be changing."
            )
        if not is_number(step) or not 0 < float(step) < math.inf:
            raise RiskloopError(f"The smoothing of '{name}' must be a number above 0, not {step!r}.")
        if min(self.priors[level].low for level in levels) < 0:
            raise RiskloopError(f"Smoothing compares levels by their ratios, so '{name}' cannot go below 0.")
        return levels, float(step)

    def values(self, points: Array) -> dict[str, Array]:
        return dict(zip(self.names, points.transpose(-1, *range(points.ndim - 1)), strict=True))

    def reported(self, points: Array) -> dict[str, Array]:
        """The values as a fit shows them: the factors of the weekdays have the mean of 1 with which they act."""
        values = self.values(points)
        for names in self._weeks:
            mean = np.mean([values[name] for name in names], axis=0)
            values |= {name: values[name] / mean for name in names}
        return values

    def prior_transform(self, probabilities: Array) -> Array:
        """The points whose coordinates are at these quantiles of their priors."""
        return np.stack(
            [prior.quantile(probabilities[:, place]) for place, prior in enumerate(self.priors.values())], 1
        )

    def draw(self, count: int, generator: np.random.Generator) -> Array:
        """Points from the joint prior."""
        points = np.empty((count, len(self.names)))
        for prior, places in self._places_by_prior.items():
            points[:, places] = prior.quantile(generator.uniform(1e-12, 1 - 1e-12, (count, len(places))))
        for places, step in self._walks:
            points[:, places] = self._draw_walks(points[:, places[0]], places, step, generator)
        return points

    def _draw_walks(
        self, first: Array, places: list[int], step: float, generator: np.random.Generator
    ) -> Array:
        """Random walks, each step of which is drawn within the range."""
        logs = np.tile(np.log(first)[:, None], len(places))
        for level, (low, high) in enumerate(self._log_ranges(places[1:]).T, 1):
            below, up_to = ndtr((np.c_[[low, high]] - logs[:, level - 1]) / step)
            stepped = logs[:, level - 1] + step * ndtri(generator.uniform(below, up_to))
            logs[:, level] = np.clip(stepped, low + 1e-9, high - 1e-9)
        return np.exp(logs)

    def _log_ranges(self, places: list[int]) -> Array:
        with np.errstate(divide="ignore"):
            return np.log([self._low[places], self._high[places]])

    def log_prior(self, points: Array) -> Array:
        """Up to a constant. The ends of a range are left out, as a model may not allow them."""
        return self.log_prior_and_gradient(points)[0]

    def log_prior_and_gradient(self, points: Array) -> tuple[Array, Array]:
        density, gradient = np.zeros(len(points)), np.zeros_like(points)
        for prior, places in self._places_by_prior.items():
            own, gradient[:, places] = prior.log_density_and_slope(points[:, places])
            density += own.sum(axis=1)
        for places, step in self._walks:
            levels = points[:, places]
            logs, by_log = np.log(levels), np.zeros_like(levels)
            changes = (logs[:, 1:] - logs[:, :-1]) / step
            density -= (changes**2 / 2 + logs[:, 1:]).sum(axis=1)
            by_log[:, 1:] -= changes / step + 1
            by_log[:, :-1] += changes / step
            # Each step is a truncated normal, so that the range does not bear on the levels before it.
            ends = (self._log_ranges(places[1:])[:, None] - logs[:, :-1]) / step
            (below, up_to), (at_low, at_high) = ndtr(ends), np.exp(-(ends**2) / 2)
            within = np.maximum(up_to - below, 1e-300)
            density -= np.log(within).sum(axis=1)
            by_log[:, :-1] += (at_high - at_low) / (within * step * math.sqrt(2 * math.pi))
            gradient[:, places] += by_log / levels
        inside = ((self._low < points) & (points < self._high)).all(axis=1)
        return np.where(inside, density, -np.inf), gradient


def _implied_priors(observation: Observation) -> dict[str, Prior]:
    likelihood, priors = LIKELIHOODS[observation.errors], {}
    if likelihood.has_noise and observation.noise is None:
        # The noise of signed errors is in the data's unit, of which only the data can tell the size.
        size = float(np.sqrt(np.mean(observation.values**2))) if likelihood.signed else 1.0
        priors["noise"] = Prior("halfnorm", low=0.0, arguments=(0.0, size or 1.0))
    return priors | dict.fromkeys(WEEKDAYS if observation.weekdays is True else (), _WEEKDAY_PRIOR)


def _check_delay(observation: Observation, free: Mapping[str, Prior]) -> None:
    lag, lag_sd = (f"{observation.output}.{field}" for field in ("lag", "lag_sd"))
    spread = observation.lag_sd or lag_sd in free
    if observation.lag_weights and (spread or lag in free):
        raise RiskloopError(
            f"'{lag}' lists the share of each delay, so it cannot be free or have a '{lag_sd}'."
        )
    if spread and not (observation.lag or lag in free):
        raise RiskloopError(f"'{lag_sd}' spreads the delay around its mean, so set or free '{lag}' too.")


def _of_observation(observation: Observation, field: str, prior: Prior) -> Prior:
    name = f"{observation.output}.{field}"
    if field == "weekdays":
        raise RiskloopError(f"'{name}' takes no prior. To fit a weekly pattern, set it to true.")
    if field not in NUMBERS:
        raise RiskloopError(f"'{name}' cannot be free. {suggestion(field, NUMBERS)}")
    if field in ("noise", "correlation") and not LIKELIHOODS[observation.errors].has_noise:
        raise RiskloopError(f"'{name}' has no meaning with {observation.errors} errors.")
    return prior.truncated(name, 0, 1 if field == "correlation" else math.inf)


def _of_model(settings: Settings, name: str, prior: Prior) -> Prior:
    address = settings.address(name)
    parameter = address.parameter
    if parameter.choices:
        raise RiskloopError(
            f"'{name}' is a choice ({listing(parameter.choices)}), which cannot be fitted. Compare fits of each."
        )
    if address.field in ("start", "end"):
        return prior
    low, high = parameter.bounds
    low = max(low, 0) if parameter.positive else low
    if address.field == "value":
        return prior.truncated(name, low, high)
    prior = prior.truncated(name, 0 if low >= 0 else -math.inf, math.inf)
    if prior.is_uniform:
        settings.column(name, prior.quantile(np.array([1e-12, 1 - 1e-12])))
    return prior
