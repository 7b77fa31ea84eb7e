"""Fitting a model to observed series."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any, Unpack

from riskloop.engine.options import DeterministicOptions
from riskloop.engine.runner import thread_count
from riskloop.errors import RiskloopError, RiskloopWarning, option
from riskloop.expressions.dates import DateLike
from riskloop.inference.building import build_problem, check_parameters_have_effect
from riskloop.inference.filtering import ensembles, particle_mcmc
from riskloop.inference.fits import Fit
from riskloop.inference.observation.checking import Data, Observe
from riskloop.inference.observation.likelihoods import LikelihoodName
from riskloop.inference.problem import Problem
from riskloop.inference.samplers.options import MOST_STEPS, RHAT, Method, SamplerOptions
from riskloop.inference.sampling import draw
from riskloop.keywords import check_booleans, check_progress
from riskloop.language.model import Model
from riskloop.language.uncertainty.priors import PriorLike
from riskloop.simulation.study import Progress


def fit(
    model: Model,
    settings: Mapping[str, Any] | None = None,
    *,
    data: Data,
    observe: Observe,
    free: Mapping[str, PriorLike],
    changing: Mapping[str, int] | None = None,
    smooth: Mapping[str, float] | None = None,
    errors: LikelihoodName | None = None,
    first: DateLike | None = None,
    last: DateLike | None = None,
    method: Method = "auto",
    stochastic: bool = False,
    population: float | None = None,
    particles: int | None = None,
    seed: int = 0,
    most_steps: int = MOST_STEPS,
    rhat: float = RHAT,
    threads: int | None = None,
    progress: Progress | None = None,
    **options: Unpack[DeterministicOptions],
) -> Fit:
    """Draw from the posterior of some parameters until the chains converge. Each note on it is also a warning.

    Args:
        model: The model to fit.
        settings: Fixed values. An observed output takes `OUTPUT.share`, `.lag`, `.lag_sd` and `.weekdays` (of
            its reporting), `.errors`, `.noise` and `.correlation`, `.kind` (level, flux or total) and
            `.period`.
        data: A Series by date; for several outputs, a DataFrame or a dict of Series.
        observe: The output that the data measure, or a dict from outputs to columns. `name[label]` is one
            group.
        free: For each parameter a prior: uniform as `(low, high)`, log-uniform as `(low, high, "log")`, text
            such as `"normal(0.3, 0.1)"`, or a SciPy distribution. A schedule stands for all its levels. An
            output's share, lag, lag_sd, noise and correlation can be free.
        changing: Free parameters that take a new level every so many days.
        smooth: For a free schedule, the standard deviation of the log ratio of one level to the one before.
        errors: `negative-binomial` (the default for counts), `poisson`, `log-normal`, `normal` or `student-t`,
            for all outputs.
        first: The first date of the data to use.
        last: The last one.
        method: `auto` picks `smc`, tempered sequential Monte Carlo (Del Moral, Doucet and Jasra 2006), for up
            to 15 unknowns, and `nuts`, the No-U-Turn sampler (Hoffman and Gelman 2014), for more. `prior` draws
            from the priors alone, to show what they predict of the data.
        stochastic: Whether to fit the model in which whole people move at random, by particle MCMC (Andrieu,
            Doucet and Holenstein 2010). An observed flux then counts those who did move.
        population: The people in a stochastic run of a model in shares.
        particles: Those of each filter in a stochastic fit. By default the fit finds how many it needs.
        seed: The same seed gives the same fit, on any number of threads.
        most_steps: Sampling stops after this many moves or trajectories of a chain at the latest.
        rhat: Sampling stops once every R-hat is at most this, with 400 effective draws.
        threads: How many threads run the model; by default, one per core.
        progress: Called with the steps done and `most_steps`.
        **options: `start_date`, `days`, and `step` or `tolerance`, as in `simulate`.

    Returns:
        A `Fit`, with the posterior's draws, their summary in `estimates`, and diagnostics in `notes`.

    Example:
        >>> fit = rl.fit(sir, data=reported, observe="cases", free={"beta": (0.2, 1)}, errors="poisson")
        >>> float(fit.estimates.loc["beta", "estimate"].round(2))
        0.5
    """
    check_progress(progress)
    sampler_options = SamplerOptions.checked(seed, most_steps, rhat, method)
    check_booleans(stochastic=stochastic)
    if particles is not None and not stochastic:
        raise RiskloopError(f"{option('particles')} is for stochastic fits; turn {option('stochastic')} on.")
    build = partial(ensembles.build_stochastic_problem, particles=particles) if stochastic else build_problem
    problem = build(
        model,
        settings,
        data=data,
        observe=observe,
        free=free,
        changing=changing,
        smooth=smooth,
        errors=errors,
        first=first,
        last=last,
        options={**options, "population": population},
    )
    check_parameters_have_effect(problem, thread_count(threads))
    result = sample_posterior(problem, sampler_options, threads, progress)
    for note in result.notes:
        warnings.warn(note, RiskloopWarning, stacklevel=2)
    return result


def sample_posterior(
    problem: Problem, sampler_options: SamplerOptions, threads: int | None, progress: Progress | None
) -> Fit:
    if problem.is_stochastic:
        return Fit(*particle_mcmc.sample(problem, sampler_options, threads, progress), threads)
    return Fit(problem, *draw(problem, sampler_options, threads, progress), threads)
