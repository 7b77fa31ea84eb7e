"""Errors that last: each value is distributed given those before it, as in a first-order autoregression.

A share `kept` of the previous error remains, which is the correlation to the power of the periods between the two.
For normal and log-normal errors this is exactly a stationary AR(1) process, and Student's t has the same form.

A negative binomial count is Poisson around a factor on the expected value, and only that factor lasts (Zeger 1988).
Its logarithm is the autoregression. One small count says little of it, so a filter gathers what all the earlier
counts say, as in a dynamic generalised linear model (West, Harrison and Migon 1985): the factor is taken as
gamma-distributed when a count updates it, and as log-normal, with the same mean and variance, when it moves on.

Throughout, `periods` are those from each date's predecessor, and infinite for the first date of a series.
"""

from typing import NamedTuple

import numpy as np

from riskloop.expressions.arrays import Array
from riskloop.inference.observation.likelihoods import LEAST_NOISE, Likelihood


class Slopes(NamedTuple):
    """Terms of the derivatives of a log-likelihood, over (runs, dates)."""

    by_expected: Array
    by_noise: Array
    by_kept: Array


class _Measurements:
    """Values that show their error exactly: as a difference, or as the logarithm of a ratio."""

    def __init__(self, signed: bool, observed: Array, expected: Array, noise: Array, kept: Array) -> None:
        self._signed, self._expected, self._noise, self._kept = signed, expected, noise, kept
        self._before = _earlier(observed - expected if signed else np.log(observed / expected))
        self.centre = expected + kept * self._before if signed else expected * np.exp(kept * self._before)
        self.scale = noise * np.sqrt(1 - kept**2)

    def pullback(self, by_centre: Array, by_scale: Array) -> Slopes:
        by_error = by_centre if self._signed else by_centre * self.centre
        by_expected = by_error - _later(self._kept * by_error)
        return Slopes(
            by_expected if self._signed else by_expected / self._expected,
            by_scale * self.scale / self._noise,
            by_error * self._before - by_scale * self._noise**2 * self._kept / self.scale,
        )


class _Factor(NamedTuple):
    """What is known of the factor in each run: the logarithms of its mean, and of 1 + its relative variance."""

    log_mean: Array
    log_spread: Array

    def moved_on(self, kept: Array, whole: Array) -> tuple[Array, Array]:
        """The log mean and the gamma's shape at the next date. `whole` is the log spread before any count."""
        known = kept * (whole - self.log_spread)
        return kept * self.log_mean + (1 - kept) * known / 2, 1 / np.expm1(whole - kept * known)

    @staticmethod
    def after(count: Array, expected: Array, log_mean: Array, shape: Array) -> "_Factor":
        updated = shape + count
        return _Factor(np.log(updated / (shape * np.exp(-log_mean) + expected)), np.log1p(1 / updated))


class _Counts:
    """Each count is negative binomial, given what the earlier ones say of its factor."""

    def __init__(self, observed: Array, expected: Array, noise: Array, kept: Array) -> None:
        self._observed, self._kept, self._noise = observed, kept, np.maximum(noise, LEAST_NOISE)
        self._whole = np.log1p(self._noise**2)
        whole, factor, steps = self._whole[:, 0], _Factor(*np.zeros((2, len(expected)))), []
        for count, mean, share in zip(observed, expected.T, kept.T, strict=True):
            log_mean, shape = factor.moved_on(share, whole)
            steps.append((*factor, log_mean, shape))
            factor = _Factor.after(count, mean, log_mean, shape)
        *before, log_means, self._shapes = np.array(steps).transpose(1, 2, 0)
        self._before, self._means = _Factor(*before), np.exp(log_means)
        self.centre, self.scale = expected * self._means, self._shapes**-0.5

    def pullback(self, by_centre: Array, by_scale: Array) -> Slopes:
        kept, shapes, before = self._kept, self._shapes, self._before
        updated, rates, correction = shapes + self._observed, shapes + self.centre, kept * (1 - kept) / 2
        by_log_mean = _backwards(_later(kept) * shapes / rates, by_centre * self.centre)
        by_updated = _later(kept * by_log_mean)
        # A shape falls so fast with its log spread, and so much of a change in that is left after the count.
        fall = shapes * (shapes + 1)
        left = fall / (updated * (updated + 1))
        by_spread = _backwards(
            left * _later(kept**2),
            fall * (by_scale * self.scale**3 / 2 - by_updated * (1 / updated - 1 / rates))
            - left * _later(correction * by_log_mean),
        )
        by_whole, known = (
            by_spread * (1 - kept**2) + by_log_mean * correction,
            self._whole - before.log_spread,
        )
        return Slopes(
            (by_centre - by_updated / rates) * self._means,
            by_whole * (2 * self._noise / (1 + self._noise**2) * (self._noise > LEAST_NOISE)),
            by_log_mean * (before.log_mean + (0.5 - kept) * known) - 2 * by_spread * kept * known,
        )


class Conditional:
    """The `centre` and the `scale` of each value given the earlier ones, which stand for its expected value and its
    noise in the likelihood. `expected` runs over (runs, dates).
    """

    def __init__(
        self,
        likelihood: Likelihood,
        observed: Array,
        expected: Array,
        noise: Array,
        correlation: Array,
        periods: Array,
    ) -> None:
        self._correlation, self._periods, self._kept = correlation, periods, correlation**periods
        given = observed, expected, noise, self._kept
        self._series = _Counts(*given) if likelihood.for_counts else _Measurements(likelihood.signed, *given)
        self.centre, self.scale = self._series.centre, self._series.scale

    def pullback(self, by_centre: Array, by_scale: Array) -> tuple[Array, Array, Array]:
        """The derivatives by the expected values, and the terms of those by the noise and by the correlation."""
        by_expected, by_noise, by_kept = self._series.pullback(by_centre, by_scale)
        periods = np.where(np.isfinite(self._periods), self._periods, 0)
        return by_expected, by_noise, by_kept * periods * self._kept / np.maximum(self._correlation, 1e-300)


def draw_series(
    likelihood: Likelihood,
    generator: np.random.Generator,
    observed: Array,
    expected: Array,
    noise: Array,
    correlation: Array,
    periods: Array,
) -> Array:
    """For each run, values for the dates after those that were `observed`. `expected` and `periods` cover both."""
    kept, noise, drawn = (correlation**periods).T, noise[:, 0], np.empty(expected.T.shape)

    def value(place: int, centre: Array, scale: Array) -> Array:
        drawn[place] = observed[place] if place < len(observed) else likelihood.draw(generator, centre, scale)
        return drawn[place]

    error, factor = np.zeros(len(expected)), _Factor(*np.zeros((2, len(expected))))
    for place, (mean, share) in enumerate(zip(expected.T, kept, strict=True)):
        if likelihood.for_counts:
            log_mean, shape = factor.moved_on(share, np.log1p(np.maximum(noise, LEAST_NOISE) ** 2))
            factor = _Factor.after(value(place, mean * np.exp(log_mean), shape**-0.5), mean, log_mean, shape)
        elif likelihood.signed:
            error = value(place, mean + share * error, noise * np.sqrt(1 - share**2)) - mean
        else:
            error = np.log(value(place, mean * np.exp(share * error), noise * np.sqrt(1 - share**2)) / mean)
    return drawn[len(observed) :].T


def _backwards(factors: Array, terms: Array) -> Array:
    """x[t] = factors[t] x[t + 1] + terms[t] along each row, in as many passes as the length has binary digits."""
    factors, sums = (part.copy() for part in np.broadcast_arrays(factors, terms))
    for shift in 2 ** np.arange((sums.shape[1] - 1).bit_length()):
        sums[:, :-shift] += factors[:, :-shift] * sums[:, shift:]
        factors[:, :-shift] *= factors[:, shift:]
    return sums


def _earlier(values: Array) -> Array:
    return np.hstack([np.zeros((len(values), 1)), values[:, :-1]])


def _later(values: Array) -> Array:
    return np.hstack([values[:, 1:], np.zeros((len(values), 1))])
