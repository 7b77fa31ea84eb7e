"""The result of a fit: its draws, what follows from them, and its files."""

import datetime as dt
import math
import os
import warnings
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from riskloop.errors import RiskloopError, option
from riskloop.expressions.arrays import Array
from riskloop.files.writing import make_folder, whole_file
from riskloop.inference import diagnostics, storage
from riskloop.inference.copies import copy_model, copy_settings
from riskloop.inference.filtering import ensembles
from riskloop.inference.observation.likelihoods import LIKELIHOODS
from riskloop.inference.problem import Predictor, Problem
from riskloop.inference.samplers.chains import MOST_DIVERGENT, arviz, effective_sample_size, r_hat
from riskloop.inference.sampling import Sampling
from riskloop.keywords import whole_number
from riskloop.language.model import Model
from riskloop.results.saving import write_table

DRAWS = 1000
# Beyond this many numbers, the pointwise log-likelihood is kept for fewer draws.
_MOST_POINTWISE = 10_000_000


def open_fit(path: str | os.PathLike[str]) -> "Fit":
    """Open a fit that `Fit.save` wrote. It needs no other file, and runs no code.

    Args:
        path: The folder, or the posterior.nc in it.

    Returns:
        The `Fit` as it was saved.

    Example:
        >>> fit.save("my-fit")
        >>> rl.open_fit("my-fit").model.name
        'sir'
    """
    path = Path(path)
    return Fit(*storage.read_fit(path / storage.FILE_NAME if path.is_dir() else path))


class Fit:
    """The posterior of a fit, with its model and data, as `fit` and `open_fit` return it.

    Print it for a summary. A fit never changes: it keeps its own copy of what it was given, and hands out
    copies.

    Example:
        >>> fit.converged
        True
    """

    def __init__(
        self,
        problem: Problem,
        draws: Mapping[str, Array],
        densities: Array,
        sampling: Sampling,
        threads: int | None = None,
    ) -> None:
        self._problem, self._draws, self._densities = problem, draws, densities
        self._sampling, self._sampler_options, self._threads = sampling, sampling.options, threads
        self._lent_model: Model | None = None

    @property
    def model(self) -> Model:
        """A copy of the model as it was fitted."""
        # The same copy serves until it is edited, so that runs of `fit.model` reuse their kernels.
        if self._lent_model is None or self._lent_model.to_json() != self._problem.model.to_json():
            self._lent_model = copy_model(self._problem.model)
        return self._lent_model

    @property
    def start_date(self) -> dt.date:
        """The date of day 0."""
        return self._problem.start_date

    @property
    def posterior(self) -> xr.Dataset:
        """The draws of each free parameter over `chain` and `draw`, as ArviZ takes them."""
        chains, draws = self._densities.shape
        return xr.Dataset(
            {name: (("chain", "draw"), values.copy()) for name, values in self._draws.items()},
            {"chain": np.arange(chains), "draw": np.arange(draws)},
        )

    @property
    def estimates(self) -> pd.DataFrame:
        """By parameter: the median as `estimate`, the 95% interval from `lower` to `upper`, `rhat` and `ess`."""
        return self._estimates.copy()

    @cached_property
    def _estimates(self) -> pd.DataFrame:
        draws = np.stack(list(self._draws.values()), axis=-1)
        middle, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975], axis=(0, 1))
        columns = {"estimate": middle, "lower": lower, "upper": upper}
        columns |= {"rhat": r_hat(draws), "ess": effective_sample_size(draws)}
        return pd.DataFrame(columns, pd.Index(list(self._draws), name="parameter"))

    @property
    def method(self) -> str:
        """The method that made the draws, as `fit` names it; `ensemble` for a fit saved by release 0.1."""
        return self._sampling.method

    @property
    def divergences(self) -> int:
        """How many of the kept trajectories of NUTS diverged. The other methods have none."""
        return 0 if self._sampling.divergent is None else int(self._sampling.divergent.sum())

    @property
    def converged(self) -> bool:
        """Whether every R-hat is at most `rhat`, with 400 effective draws, and at most 1% of the draws diverged.

        It is false, too, if the draws stop short of the posterior's tails, and for draws from the priors.
        """
        if self.method == "prior" or self._sampling.cut_short:
            return False
        mixed = not diagnostics.unconverged(self.estimates, self._sampler_options.rhat)
        return mixed and self.divergences <= MOST_DIVERGENT * self._densities.size

    @property
    def settings(self) -> dict[str, Any]:
        """The fixed settings and the values of the most probable draw, for `simulate` from `start_date`."""
        best = int(np.argmax(self._densities))
        return copy_settings(self._problem.settings) | {
            name: float(self._draws[name].flat[best]) for name in self._problem.free_parameters.of_model
        }

    def draws(self, count: int = 200) -> pd.DataFrame:
        """Take some draws of the model's free parameters from the posterior.

        Args:
            count: How many to take. They are the same at each call.

        Returns:
            A DataFrame with a row for each draw, which `sweep` takes as its `table`.

        Example:
            >>> runs = rl.sweep(sir, fit.settings, table=fit.draws(50))
            >>> runs.sizes["point"]
            50
        """
        sample = self._sample(whole_number("draws", count, 1, self._densities.size))
        return pd.DataFrame({name: sample[name] for name in self._problem.free_parameters.of_model})

    def _sample(self, count: int) -> dict[str, Array]:
        """A subsample of the draws, which is the same at each call."""
        chosen = np.resize(
            np.random.default_rng(self._sampler_options.seed).permutation(self._densities.size), count
        )
        return {name: values.ravel()[chosen] for name, values in self._draws.items()}

    @cached_property
    def _expected(self) -> list[Array]:
        if self._problem.is_stochastic:
            seed = self._sampler_options.seed
            return ensembles.expected_paths(self._problem, self._sample(DRAWS), seed, self._threads)
        values, predictor = self._sample(DRAWS), Predictor(self._problem, self._threads)
        return predictor.read(predictor.run(values), values)

    @property
    def fitted(self) -> pd.DataFrame:
        """By `output` and `date`: the `observed` and `expected` value, and the 95% band for observed values."""
        return self._fitted.copy()

    @cached_property
    def _fitted(self) -> pd.DataFrame:
        generator, values, parts = np.random.default_rng(self._sampler_options.seed), self._sample(DRAWS), []
        for observed, expected in zip(self._problem.observations, self._expected, strict=True):
            replicates = self._problem.draw_observations(observed, values, expected, generator)
            lower, upper = np.quantile(replicates, [0.025, 0.975], axis=0)
            columns = {"output": observed.output, "date": observed.dates, "observed": observed.values}
            columns |= {"expected": np.median(expected, axis=0), "lower": lower, "upper": upper}
            parts.append(pd.DataFrame(columns))
        return pd.concat(parts, ignore_index=True)

    @property
    def misfit(self) -> pd.DataFrame:
        """By output: `rms_log_error`, `coverage_95` of the band, `autocorrelation` of the errors, and `rms_error`.

        The log error leaves zeros out, and is NaN for a series with negative values.
        """
        return diagnostics.misfit(self.fitted)

    def _check_is_deterministic(self) -> None:
        if self._problem.is_stochastic:
            raise RiskloopError(
                "A stochastic fit has no WAIC, LOO or likelihood of single values, as its runs bend to the data. "
                "Compare back-tests, or the log-likelihoods of rl.track."
            )

    def _check_is_fitted(self) -> None:
        if self.method == "prior":
            raise RiskloopError(f"WAIC and LOO need a fit, which {option('method', 'prior')} does not make.")

    @cached_property
    def _pointwise_waic(self) -> Array:
        self._check_is_fitted()
        self._check_is_deterministic()
        densities = self._problem.pointwise_log_likelihood(self._sample(DRAWS), self._expected)
        return -2 * (logsumexp(densities, axis=0) - math.log(DRAWS) - densities.var(axis=0, ddof=1))

    @property
    def waic(self) -> float:
        """The widely applicable information criterion (Watanabe 2010), on the scale of deviance: lower is better."""
        return float(self._pointwise_waic.sum())

    @property
    def log_likelihood(self) -> xr.Dataset:
        """The log-likelihood of each observed `value` in each draw, as ArviZ takes it for cross-validation.

        With correlated errors it is that of the value given those before it.
        """
        self._check_is_deterministic()
        problem, (chains, draws) = self._problem, self._densities.shape
        outputs = [observed.output for observed in problem.observations for _ in observed.dates]
        kept = np.arange(0, draws, math.ceil(chains * draws * len(outputs) / _MOST_POINTWISE))
        predictor, densities = Predictor(problem, self._threads), []
        for chain in range(chains):
            values = {name: drawn[chain, kept] for name, drawn in self._draws.items()}
            expected = predictor.read(predictor.run(values), values)
            densities.append(problem.pointwise_log_likelihood(values, expected))
        dates = np.concatenate([observed.dates for observed in problem.observations])
        return xr.Dataset(
            {"observed": (("chain", "draw", "value"), np.array(densities))},
            {"chain": np.arange(chains), "draw": kept, "value": np.arange(len(dates))}
            | {"output": ("value", outputs), "date": ("value", dates.astype("datetime64[ns]"))},
        )

    @cached_property
    def _pointwise_loo(self) -> tuple[Array, Array]:
        """On the scale of deviance, with the Pareto shape that tells whether each can be trusted."""
        self._check_is_fitted()
        densities = np.moveaxis(self.log_likelihood["observed"].to_numpy(), -1, 0)
        # A value that is as likely in every draw leaves no tail to smooth.
        scores, shapes, varies = (
            densities[:, 0, 0].copy(),
            np.zeros(len(densities)),
            np.ptp(densities, (1, 2)) > 1e-9,
        )
        efficiency = min(float(self._estimates["ess"].mean()) / densities[0].size, 1)
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            if varies.any():
                scores[varies], shapes[varies], _ = arviz().loo(densities[varies], r_eff=efficiency)
        return -2 * scores, shapes

    @property
    def loo(self) -> float:
        """Leave-one-out cross-validation by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017).

        It is on the scale of deviance, as `waic` is.
        """
        return float(self._pointwise_loo[0].sum())

    @property
    def notes(self) -> list[str]:
        """All that casts doubt on the fit, in plain sentences."""
        return list(self._notes)

    @cached_property
    def _notes(self) -> list[str]:
        if self.method == "prior":
            return [*self._sampling.warnings, *diagnostics.prior_notes(self.fitted)]
        return [
            *diagnostics.convergence_notes(self.estimates, self._sampler_options.rhat),
            *self._sampling.warnings,
            *diagnostics.estimate_notes(self._problem.free_parameters, self._draws),
            *diagnostics.residual_notes(self._problem, self.fitted),
        ]

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write estimates.csv, fitted.csv, summary.txt and posterior.nc, from which `open_fit` restores the fit.

        Args:
            folder: The folder to write to.

        Example:
            >>> fit.save("my-fit")
        """
        folder = make_folder(folder)
        summary = "\n\n".join([self.summary, *self.notes]) + "\n"
        storage.write_fit(
            folder / storage.FILE_NAME,
            self._problem,
            self._sampling,
            self.posterior,
            self._densities,
            None if self._problem.is_stochastic else self.log_likelihood,
        )
        write_table(self.estimates[["estimate", "lower", "upper"]].reset_index(), folder / "estimates.csv")
        write_table(self.fitted, folder / "fitted.csv")
        with whole_file(folder / "summary.txt") as scratch:
            scratch.write_text(summary, encoding="utf-8")

    @property
    def summary(self) -> str:
        """How the data were read, and the estimates, as text."""
        verdict = "converged" if self.converged else "NOT converged"
        how = f"{self.method}, {len(self._densities)} chains"
        how += "" if self._sampling.divergent is None else f", {self.divergences:,} divergences"
        outcome = f"{verdict} after {self._sampling.runs:,} runs ({how})"
        if self.method == "prior":
            outcome = f"{self._densities.size:,} draws from the priors, NOT fitted"
        lines = [
            f"{self._problem.model.name} from {self.start_date}: {outcome}, seed {self._sampler_options.seed}"
        ]
        for observed, misfit in zip(self._problem.observations, self.misfit.itertuples(), strict=True):
            lasting = self._problem.is_correlated(observed)
            per = f" (correlation per {observed.period_text})" * lasting
            lines += [
                f"{observed.output} fitted to '{observed.column}' as {observed.description}, "
                f"with {'correlated ' * lasting}{observed.errors} errors{per}",
                f"  {len(observed.dates):,} values from {observed.dates[0]} to {observed.dates[-1]}: "
                f"{self._error_text(observed.output)}, {misfit.coverage_95:.0%} within the 95% band",
            ]
        formats = {"rhat": "{:.3f}".format, "ess": "{:,.0f}".format}
        table = self.estimates.rename_axis(None).to_string(float_format="{:.5g}".format, formatters=formats)
        return "\n".join([*lines, "", table])

    def _error_text(self, output: str) -> str:
        """The typical error of a series: relative, unless the series can be negative."""
        (observed,) = (observed for observed in self._problem.observations if observed.output == output)
        if not LIKELIHOODS[observed.errors].signed:
            return f"RMS log error {self.misfit.loc[output, 'rms_log_error']:.3f}"
        return f"RMS error {self.misfit.loc[output, 'rms_error']:.3g}"

    def __str__(self) -> str:
        return "\n".join([self.summary, *(f"Note: {note}" for note in self.notes)])

    def __repr__(self) -> str:
        return (
            f"<Fit of '{self._problem.model.name}': {len(self._draws)} free, {self._densities.size:,} draws>"
        )
