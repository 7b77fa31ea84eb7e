"""Diagnostics of a fit, as notes in plain sentences: convergence, identifiability and residuals."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import scipy
from scipy.special import ndtri

from riskloop.errors import listing, option
from riskloop.expressions.arrays import Array
from riskloop.inference.free_parameters import FreeParameters
from riskloop.inference.observation.likelihoods import LIKELIHOODS
from riskloop.inference.observation.observations import WEEKDAYS, Observation, weekday_of
from riskloop.inference.problem import Problem
from riskloop.inference.samplers.chains import LEAST_ESS

_TIGHT_CORRELATION = 0.95
# Shares of its prior that a 95% interval covers when it is wide, and when it is hardly narrower than the prior's.
_WIDE, _UNINFORMATIVE = 0.3, 0.88
_HIGH_AUTOCORRELATION = 0.5
_WEEKDAY_P_VALUE = 1e-4
# An outlier is off by so many standard deviations of the fitted errors, and of those of the bulk of the values.
_FAR, _FAR_FROM_BULK = 3.5, 6


def unconverged(estimates: pd.DataFrame, rhat: float) -> list[str]:
    return list(estimates.index[(estimates["rhat"] > rhat) | (estimates["ess"] < LEAST_ESS)])


def convergence_notes(estimates: pd.DataFrame, rhat: float) -> Iterator[str]:
    if names := unconverged(estimates, rhat):
        yield (
            f"The chains have not converged for {listing(names, 6)}: R-hat is up to {estimates['rhat'].max():.3f} "
            f"(wanted: {rhat:g} or less), with {estimates['ess'].min():,.0f} effective draws (wanted: "
            f"{LEAST_ESS}). Do not rely on the intervals. Allow more steps, or free fewer parameters."
        )


def prior_notes(fitted: pd.DataFrame) -> Iterator[str]:
    for output, coverage in misfit(fitted)["coverage_95"].items():
        if coverage < 0.8:
            yield (
                f"Only {coverage:.0%} of the values of '{output}' lie in the 95% band of the priors' predictions, "
                "so these priors and settings hardly allow the data."
            )


def estimate_notes(free_parameters: FreeParameters, draws: Mapping[str, Array]) -> Iterator[str]:
    """Estimates on a bound or at odds with their prior, and parameters that the data leave open."""
    widths = {}
    for name, prior in free_parameters.priors.items():
        if name in free_parameters.implied:
            continue
        lower, middle, upper = np.quantile(prior.cdf(draws[name]), [0.025, 0.5, 0.975])
        widths[name] = upper - lower
        if widths[name] > _UNINFORMATIVE:
            continue
        if not prior.is_uniform and not 0.005 < middle < 0.995:
            yield f"The estimate of '{name}' lies far out in the tail of its prior: the data and the prior disagree."
        # Draws come this close to a bound only if the density is at or near its highest there.
        for gap, side, bound in ((lower, "lower", prior.low), (1 - upper, "upper", prior.high)):
            may_widen = not (name.endswith(".correlation") and bound in (0, 1))
            if prior.is_uniform and may_widen and gap < 0.025 * widths[name]:
                yield (
                    f"The estimate of '{name}' sits on its {side} bound, {bound:g}. "
                    "The bound decides it, not the data; widen the range if values beyond it make sense."
                )
    confounded = list(_confounded(widths, draws))
    for names, correlation in confounded:
        quoted = [f"'{name}'" for name in names]
        yield (
            f"{', '.join(quoted[:-1])} and {quoted[-1]} cannot be told apart (correlation {correlation:.3f}): "
            "the data fix only a combination of them. Fix one, give it a prior, or observe another series."
        )
    told = {name for names, _ in confounded for name in names}
    if vague := [name for name, width in widths.items() if width > _UNINFORMATIVE and name not in told]:
        yield f"The data say little about {listing(vague, 6)}: the interval is nearly that of the prior."


def _confounded(widths: Mapping[str, float], draws: Mapping[str, Array]) -> Iterator[tuple[list[str], float]]:
    """Groups that lie along a ridge. A tight correlation between two narrow estimates is no ridge."""
    names = list(widths)
    if len(names) < 2:
        return
    ranks = scipy.stats.rankdata([draws[name].ravel() for name in names], axis=1)
    with np.errstate(all="ignore"):
        correlations = np.nan_to_num(np.corrcoef(ndtri(ranks / (ranks.shape[1] + 1))))
    told: set[int] = set()
    for one, other in np.argwhere(np.triu(np.abs(correlations) > _TIGHT_CORRELATION, 1)).tolist():
        if max(widths[names[one]], widths[names[other]]) > _WIDE:
            told |= {one, other}
            yield [names[one], names[other]], correlations[one, other]
    precision = np.linalg.inv(correlations + 1e-9 * np.eye(len(names)))
    for place, name in enumerate(names):
        with_the_rest = np.sqrt(max(1 - 1 / precision[place, place], 0))
        weights = np.abs(precision[place] / precision[place, place])
        group = np.flatnonzero(weights > 0.3).tolist()
        if (
            with_the_rest > _TIGHT_CORRELATION
            and widths[name] > 2 * _WIDE
            and len(group) > 2
            and place not in told
        ):
            told |= set(group)
            yield [names[member] for member in group], with_the_rest


def misfit(fitted: pd.DataFrame) -> pd.DataFrame:
    """For each observed output, how far and how systematically the data lie from the fit."""
    rows = {}
    for output, part in fitted.groupby("output", sort=False):
        observed, expected = part["observed"].to_numpy(), part["expected"].to_numpy()
        both = (observed > 0) & (expected > 0)
        both &= observed.min() >= 0
        errors = np.log(observed[both] / expected[both])
        scaled = _scaled_errors(part)
        rows[output] = {
            "values": len(part),
            "rms_log_error": np.sqrt(np.mean(errors**2)) if both.any() else np.nan,
            "coverage_95": part["observed"].between(part["lower"], part["upper"]).mean(),
            "autocorrelation": scaled[1:] @ scaled[:-1] / (scaled @ scaled or 1),
            "rms_error": np.sqrt(np.mean((observed - expected) ** 2)),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("output")


def _scaled_errors(part: pd.DataFrame) -> Array:
    """In widths of the 95% band."""
    width = (part["upper"] - part["lower"]).to_numpy()
    return np.where(width > 0, (part["observed"] - part["expected"]) / np.maximum(width, 1e-300), 0)


def residual_notes(problem: Problem, fitted: pd.DataFrame) -> Iterator[str]:
    """The ways in which the errors are not as the fit assumes, each with the setting that answers it."""
    for observation, (output, row) in zip(problem.observations, misfit(fitted).iterrows(), strict=True):
        part = fitted[fitted["output"] == output]
        scaled = _scaled_errors(part)
        unreached = part["date"][(part["observed"] > 0) & (part["expected"] < 1e-6 * part["observed"])]
        chance = 1 / np.sqrt(row["values"])
        if len(unreached) and not LIKELIHOODS[observation.errors].signed:
            yield (
                f"The model expects next to nothing of '{output}' where there are data, from "
                f"{unreached.iloc[0]:%Y-%m-%d} ({len(unreached)} in all), which distorts the fit. "
                "Start the run earlier, or fit other dates."
            )
        if row["coverage_95"] < 0.9 - 0.5 * chance:
            yield (
                f"Only {row['coverage_95']:.0%} of the values of '{output}' lie in the 95% band: the data scatter "
                f"more than these errors allow, so the intervals are too narrow. {_wider(problem, observation)}"
            )
        elif row["autocorrelation"] > max(
            _HIGH_AUTOCORRELATION, 3 * chance
        ) + observation.correlation / 2 and (f"{output}.correlation" not in problem.priors):
            assumed = (
                f"a correlation of {observation.correlation:g}"
                if observation.correlation
                else "independent errors"
            )
            first = (
                f"Set {output}.errors to negative-binomial, and free"
                if observation.errors == "poisson"
                else "Free"
            )
            yield (
                f"The fit of '{output}' stays above or below the data for long stretches (autocorrelation "
                f"{row['autocorrelation']:.2f}). The intervals assume {assumed}, so they are too narrow. "
                f"{first} '{output}.correlation' from 0 to 1."
            )
        if _has_weekly_pattern(observation, scaled):
            yield f"The errors of '{output}' depend on the day of the week. {_weekly(observation)}"
        yield from weekday_notes(observation)
        # The excess kurtosis of n normal values has a variance of 24 / n.
        if (
            observation.errors == "normal"
            and np.ptp(scaled)
            and scipy.stats.kurtosis(scaled) > max(3, 25 * chance)
        ):
            yield (
                f"A few values of '{output}' lie far from the rest, and pull the fit towards them. "
                f"Set {output}.errors to student-t."
            )
        elif not LIKELIHOODS[observation.errors].signed and len(far := _outliers(part, observation)):
            yield (
                f"The values of '{output}' on {listing(far.dt.strftime('%Y-%m-%d'), 4)} lie far from the rest, and "
                "pull the fit towards them. If they are backlogs or mistakes, leave them out, or fit weekly values."
            )


def weekday_notes(observation: Observation) -> Iterator[str]:
    if observation.weekdays is not True:
        return
    output, seen = observation.output, weekday_of(observation.dates)
    if unseen := [day.title() for number, day in enumerate(WEEKDAYS) if number not in seen]:
        yield (
            f"'{output}' has no values on {listing(unseen)}, so those factors come from their prior alone. As all "
            "seven have a mean of 1, that leaves the level of the series open too. "
            f"Give {output}.weekdays as seven factors, or fill in the days on which 0 was reported."
        )


def _weekly(observation: Observation) -> str:
    if observation.values.min() < 0:
        return "Fit weekly values."
    given = "The given factors do not match them. " * bool(observation.weekdays)
    return f"{given}Set {observation.output}.weekdays to true, or fit weekly values."


def _outliers(part: pd.DataFrame, observation: Observation) -> pd.Series:
    """The dates of the few values of a positive series that lie far out, on the scale of logarithms."""
    logs = np.log(
        part[["observed", "expected", "lower", "upper"]].clip(1e-300)
        + LIKELIHOODS[observation.errors].for_counts
    )
    errors = logs["observed"] - logs["expected"]
    # Each side of the band is 1.96 standard deviations. It can be 0 where nothing is expected.
    sides = (logs["upper"] - logs["expected"]).where(errors > 0, logs["expected"] - logs["lower"])
    sizes = (1.96 * errors / sides.where(sides > 1e-3)).abs()
    far = sizes > max(_FAR, _FAR_FROM_BULK * sizes.median() / ndtri(0.75))
    return part["date"][far & (len(part) >= 20) & (far.mean() < 0.1)]


def _wider(problem: Problem, observation: Observation) -> str:
    output = observation.output
    if observation.errors == "poisson":
        return f"Set {output}.errors to negative-binomial."
    if f"{output}.noise" not in problem.free_parameters.implied:
        return f"Leave '{output}.noise' out, so that it is fitted freely."
    return f"Free more of the model, or let a parameter change with time ({option('changing', ...)})."


def _has_weekly_pattern(observation: Observation, scaled: Array) -> bool:
    """By the Kruskal-Wallis test on the changes of the errors, which a slow misfit hardly touches."""
    if observation.period != 1 or observation.weekdays is True or len(scaled) < 28:
        return False
    changes, days = np.diff(scaled), weekday_of(observation.dates[1:])
    groups = [changes[days == day] for day in np.unique(days)]
    return bool(
        len(groups) > 1 and np.ptp(changes) > 0 and scipy.stats.kruskal(*groups).pvalue < _WEEKDAY_P_VALUE
    )
