"""Which of several models explains the data best."""

import datetime as dt
import math
import numbers
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy.special import softmax

from riskloop.engine.options import DeterministicOptions
from riskloop.errors import RiskloopError, RiskloopWarning, listing, option, suggestion
from riskloop.expressions.addresses import Address
from riskloop.expressions.dates import DateLike
from riskloop.files.writing import make_folder
from riskloop.forecasting.backtesting import backtest
from riskloop.forecasting.backtests import Backtest
from riskloop.forecasting.drifting import check_drifts
from riskloop.forecasting.forecasts import number_text
from riskloop.forecasting.origins import Origins, check_held, choose_origins, horizon_days
from riskloop.inference.building import build_problem, check_parameters_have_effect, parameters_without_effect
from riskloop.inference.fits import Fit
from riskloop.inference.fitting import sample_posterior
from riskloop.inference.observation.checking import Data, Observe
from riskloop.inference.observation.likelihoods import LIKELIHOODS, LikelihoodName
from riskloop.inference.problem import Problem
from riskloop.inference.samplers.options import MOST_STEPS, RHAT, Method, SamplerOptions
from riskloop.keywords import check_progress, name_list
from riskloop.language.model import Model
from riskloop.language.settings import Settings
from riskloop.language.uncertainty.drift import Drifts, as_drifts
from riskloop.language.uncertainty.priors import PriorLike
from riskloop.results.saving import write_table
from riskloop.simulation.study import Progress

MOST_MODELS = 20
# A main parameter with no upper bound may be this many times above or below its default.
_DEFAULT_SPREAD = 4
# A default range whose ends are this many times apart is taken on a logarithmic scale.
_LOG_SCALE_RATIO = 1000
# Above this, importance sampling cannot stand in for a fit without the value (Vehtari et al. 2017).
_MOST_PARETO_SHAPE = 0.7

Candidate = Model | tuple[Model, Mapping[str, Any]]


class Comparison:
    """Several models that were fitted to the same data, as `compare` returns them.

    Example:
        >>> list(ranking.fits)
        ['sir', 'slower']
    """

    def __init__(self, fits: Mapping[str, Fit], backtests: Mapping[str, Backtest]) -> None:
        self._fits, self._backtests = fits, backtests

    @property
    def fits(self) -> dict[str, Fit]:
        """The fit of each model, by name."""
        return dict(self._fits)

    @property
    def backtests(self) -> dict[str, Backtest]:
        """The back-test of each model, by name; empty if they were left out."""
        return dict(self._backtests)

    @property
    def table(self) -> pd.DataFrame:
        """A row per model, the lowest WAIC first. Each `_error` is the standard error of the `_difference` before it.

        `loo_unreliable` counts the values that sway the fit too much for `loo` to score them well.
        """
        best = min(self._fits.values(), key=lambda fit: fit.waic)
        rows = {}
        for name, fit in self._fits.items():
            differences = fit._pointwise_waic - best._pointwise_waic
            rows[name] = {
                "parameters": len(fit.estimates),
                "waic": fit.waic,
                "waic_difference": differences.sum(),
                "waic_error": differences.std() * math.sqrt(len(differences)),
            }
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
        table["waic_weight"] = softmax(-table["waic_difference"].to_numpy() / 2)
        table["waic_rank"] = table["waic"].rank(method="min").astype(int)
        best_by_loo = min(self._fits.values(), key=lambda fit: fit.loo)
        for name, fit in self._fits.items():
            scores, shapes = fit._pointwise_loo
            differences = scores - best_by_loo._pointwise_loo[0]
            rows[name] = {
                "loo": fit.loo,
                "loo_difference": differences.sum(),
                "loo_error": differences.std() * math.sqrt(len(differences)),
                "loo_unreliable": int(np.sum(shapes > _MOST_PARETO_SHAPE)),
            }
        table = table.join(pd.DataFrame.from_dict(rows, orient="index"))
        if self._backtests:
            summaries = {name: test.summary for name, test in self._backtests.items()}
            means = pd.DataFrame({name: summary.mean() for name, summary in summaries.items()}).T
            table = table.join(means[["wis", "relative_wis", "coverage_95"]])
            # With one series the two order the models alike, and persistence may have made no error at all.
            order = "wis" if len(best._problem.observations) == 1 else "relative_wis"
            table["wis_rank"] = table[order].rank(method="min", na_option="bottom").astype(int)
        table["converged"] = [
            fit.converged and (name not in self._backtests or self._backtests[name].scores["converged"].all())
            for name, fit in self._fits.items()
        ]
        return table.sort_values("waic", kind="stable")

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write comparison.csv, and a folder for each model with its fit and its backtest.csv.

        Args:
            folder: The folder to write to.

        Example:
            >>> ranking.save("ranking")
        """
        folder = make_folder(folder)
        for name, own in _folder_names(self._fits).items():
            self._fits[name].save(folder / own)
            if name in self._backtests:
                self._backtests[name].save(folder / own / "backtest.csv")
        write_table(self.table.reset_index(), folder / "comparison.csv")

    def __str__(self) -> str:
        table = self.table.rename_axis(None).drop(columns=["waic_rank", "loo"])
        return table.to_string(float_format=number_text, formatters={"waic_weight": "{:.2f}".format})

    def __repr__(self) -> str:
        return f"<Comparison of {listing(self._fits)}>"


def _folder_names(names: Iterable[str]) -> dict[str, str]:
    safe = ["".join(c if c.isalnum() or c in "-_" else "-" for c in name)[:80] or "model" for name in names]
    return dict(zip(names, distinct(safe), strict=True))


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with a number after each that came before, whatever its letter case."""
    taken: dict[str, str] = {}
    for name in names:
        numbered = [name, *(f"{name}-{number}" for number in range(2, len(taken) + 2))]
        own = next(option for option in numbered if option.casefold() not in taken)
        taken[own.casefold()] = own
    return list(taken.values())


def compare(
    models: Sequence[Candidate] | Mapping[str, Candidate],
    settings: Mapping[str, Any] | None = None,
    *,
    data: Data,
    observe: Observe,
    free: Mapping[str, PriorLike] | None = None,
    changing: Mapping[str, int] | None = None,
    smooth: Mapping[str, float] | None = None,
    errors: LikelihoodName | None = None,
    first: DateLike | None = None,
    last: DateLike | None = None,
    ahead: int | dt.timedelta | None = None,
    origins: Origins = 3,
    hold: Iterable[str] = (),
    drift: Drifts | None = None,
    method: Method = "auto",
    seed: int = 0,
    most_steps: int = MOST_STEPS,
    rhat: float = RHAT,
    threads: int | None = None,
    progress: Progress | None = None,
    **options: Unpack[DeterministicOptions],
) -> Comparison:
    """Fit models to the same data, and rank them by WAIC, by PSIS-LOO and by the score of their back-tests.

    WAIC is Watanabe's (2010), and PSIS-LOO and the standard errors are those of Vehtari, Gelman and Gabry (2017).
    The keywords are those of `fit` and `backtest`. Whatever names a parameter goes to the models that have it.

    Args:
        models: A list, or a dict by name. Each is a model, or a pair of a model and settings of its own.
        settings: Fixed values, as for `fit`.
        data: The observed series, as for `fit`.
        observe: The outputs that the data measure, as for `fit`.
        free: The priors, as for `fit`. A model that has none of these parameters frees those of its main
            parameters that have finite bounds and are not set.
        changing: Free parameters that take a new level every so many days.
        smooth: For a free schedule, the standard deviation of the log ratio of one level to the one before.
        errors: The distribution of the errors, as for `fit`.
        first: The first date of the data to use.
        last: The last one.
        ahead: The days that each back-test forecasts; by default 28, or a quarter of the data if that is less.
        origins: As in `backtest`; 0 leaves the back-tests out.
        hold: Schedules that were not known in advance, as for `backtest`.
        drift: The parameters that drift in the back-tests' forecasts, as for `forecast`.
        method: The sampler, as for `fit`.
        seed: The seed of the fits.
        most_steps: The most steps that a chain takes, as for `fit`.
        rhat: The R-hat at which sampling stops, as for `fit`.
        threads: How many threads run the model. By default there is one per core.
        progress: A function that is called with the amount of work done and the total.
        **options: `start_date`, `days`, and `step` or `tolerance`, as for `simulate`.

    Returns:
        A `Comparison`, with the ranking in `table`, and each model's fit and back-test.

    Example:
        >>> rivals = {"sir": sir, "slower": (sir, {"gamma": 0.05})}
        >>> rl.compare(rivals, **problem, origins=0).table.index[0]
        'sir'
    """
    check_progress(progress)
    sampler_options, candidates = SamplerOptions.checked(seed, most_steps, rhat, method), _named(models)
    if sampler_options.method == "prior":
        raise RiskloopError(f"A comparison needs fits, which {option('method', 'prior')} does not make.")
    shared: dict[str, Any] = {"settings": settings, "free": free, "changing": changing, "smooth": smooth}
    shared |= {"hold": dict.fromkeys(name_list("hold", hold)), "drift": drift}
    shares = {key: _by_model(key, given, candidates) for key, given in shared.items()}
    common = {
        "data": data,
        "observe": observe,
        "errors": errors,
        "first": first,
        "last": last,
        "options": options,
    }
    problems = {}
    for name, (model, own) in candidates.items():
        try:
            mine = {key: shares[key][name] for key in ("free", "changing", "smooth")}
            problems[name] = _problem_for(model, shares["settings"][name] | dict(own), mine | common, threads)
            check_held(problems[name], shares["hold"][name])
            check_drifts(problems[name], as_drifts(shares["drift"][name]))
        except RiskloopError as error:
            raise RiskloopError(str(error) if f"'{name}'" in str(error) else f"{name}: {error}") from None
    _check_comparable(problems)
    some = next(iter(problems.values()))
    ahead = _default_horizon(some) if ahead is None else horizon_days("ahead", ahead)
    without = isinstance(origins, numbers.Integral) and origins == 0  # False says the same
    dates = [] if without else [str(origin) for origin in choose_origins(some, origins, ahead)]

    fits, backtests = {}, {}
    for done, (name, problem) in enumerate(problems.items()):
        if progress:
            progress(done, len(problems))
        fits[name] = sample_posterior(problem, sampler_options, threads, None)
        for note in fits[name].notes:
            warnings.warn(f"{name}: {note}", RiskloopWarning, stacklevel=2)
        if dates:
            backtests[name] = backtest(
                fits[name],
                days=ahead,
                origins=dates,
                hold=shares["hold"][name],
                drift=shares["drift"][name],
                threads=threads,
            )
    return Comparison(fits, backtests)


def _named(models: Any) -> dict[str, tuple[Model, Mapping[str, Any]]]:
    if not isinstance(models, Mapping | list | tuple) or not 2 <= len(models) <= MOST_MODELS:
        raise RiskloopError(f"A comparison takes a list or a dict of 2 to {MOST_MODELS} models.")
    entries = models.values() if isinstance(models, Mapping) else models
    pairs: list[Any] = [
        entry if isinstance(entry, tuple) and len(entry) == 2 else (entry, {}) for entry in entries
    ]
    for model, own in pairs:
        Settings.check_model(model)
        if not isinstance(own, Mapping):
            raise RiskloopError(f"The settings of '{model.name}' must be a dict, not {own!r:.60}.")
    names = map(str, models) if isinstance(models, Mapping) else (model.name for model, _ in pairs)
    return dict(zip(distinct(names), pairs, strict=True))


def parts_of(model: Model) -> list[str]:
    """The names that a setting can concern."""
    return [*model.parameters, *model.outputs, *model._compartments, *model._states]


def _by_model(key: str, given: Any, candidates: Mapping[str, tuple[Model, Any]]) -> dict[str, dict[str, Any]]:
    """For each model, the entries that name something of it."""
    if given is not None and not isinstance(given, Mapping):
        raise RiskloopError(f"'{key}' must be a dict by parameter name, not {given!r:.60}.")
    known = {name: parts_of(model) for name, (model, _) in candidates.items()}
    anywhere = [part for parts in known.values() for part in parts]
    for part in (Address.parse(address).name for address in given or ()):
        if part not in anywhere:
            raise RiskloopError(f"None of the models has '{part}'. {suggestion(part, anywhere)}")
    return {
        name: {
            address: value for address, value in (given or {}).items() if Address.parse(address).name in parts
        }
        for name, parts in known.items()
    }


def _problem_for(
    model: Model, settings: dict[str, Any], keywords: dict[str, Any], threads: int | None
) -> Problem:
    asked = keywords["free"]
    if any(Address.parse(name).name in model.parameters for name in asked):
        problem = build_problem(model, settings, **keywords)
        check_parameters_have_effect(problem, threads)
        return problem
    usual = {name: bounds for name, bounds in _default_priors(model).items() if name not in settings}
    if usual:
        problem = build_problem(model, settings, **keywords | {"free": usual | asked})
        # Settings may have switched off what a main parameter acts on.
        inert = parameters_without_effect(problem, threads)
        problem = replace(
            problem, priors={name: p for name, p in problem.priors.items() if name not in inert}
        )
        if problem.free_parameters.of_model:
            return problem
    raise RiskloopError(
        f"Model '{model.name}' has no main parameter with finite bounds that acts on the data, so say what to "
        f"fit with {option('free', ...)}, or give its parameters bounds=."
    )


def _default_priors(model: Model) -> dict[str, tuple[Any, ...]]:
    """Those of the main parameters or, if the model marks none, of all that have finite bounds."""
    any_main, ranges = any(p.main for p in model.parameters.values()), {}
    for name, parameter in model.parameters.items():
        if getattr(parameter.default, "shape", None) != () or (any_main and not parameter.main):
            continue
        (low, high), usual = parameter.bounds, float(parameter.default)
        if -math.inf < low < high < math.inf:
            ranges[name] = (low, high, "log") if 0 < _LOG_SCALE_RATIO * low <= high else (low, high)
        elif parameter.main and low >= 0 and usual > 0:
            ranges[name] = (max(low, usual / _DEFAULT_SPREAD), usual * _DEFAULT_SPREAD, "log")
    return ranges


def _check_comparable(problems: Mapping[str, Problem]) -> None:
    """Likelihoods of counts and densities of measurements are on different scales."""
    (name, problem), *others = problems.items()
    for other_name, other in others:
        for ours, theirs in zip(problem.observations, other.observations, strict=True):
            if LIKELIHOODS[ours.errors].for_counts != LIKELIHOODS[theirs.errors].for_counts:
                raise RiskloopError(
                    f"'{ours.output}' has {ours.errors} errors in {name} but {theirs.errors} errors in "
                    f"{other_name}, which cannot be compared. Give them the same errors."
                )


def _default_horizon(problem: Problem) -> int:
    dates = problem.observations[0].dates
    quarter = int((dates[-1] - dates[0]).astype(int)) // 4
    longest_gap = int(np.diff(dates).astype(int).max(initial=1))
    return max(min(28, quarter), min(longest_gap, 31))
