"""The choice of a sampler for a problem, and the record of what it did."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from riskloop.errors import RiskloopError, option
from riskloop.expressions.arrays import Array
from riskloop.inference.posterior import Posterior
from riskloop.inference.problem import Problem
from riskloop.inference.samplers import nuts, smc
from riskloop.inference.samplers.chains import Chains, SmoothTarget
from riskloop.inference.samplers.options import SamplerOptions
from riskloop.simulation.study import Progress

_PRIOR_CHAINS, _PRIOR_DRAWS = 4, 1000
# Numbers of unknowns: up to which SMC is the first choice, is worth a try after NUTS, and is allowed at all.
_FEW, _SEVERAL, _MOST_FOR_SMC = 15, 30, 100
# On a ridge that defeats SMC, trajectories are long, so NUTS gets no more steps than these.
_MOST_STEPS_AFTER_SMC = 1000


@dataclass(frozen=True)
class Sampling:
    """How a fit's draws came about: the `method` that made them, and how often it ran the model.

    `divergent` marks, over (chain, draw), the trajectories of NUTS that diverged. `cut_short` says that the
    posterior goes on beyond the ends of the draws.
    """

    options: SamplerOptions
    method: str
    runs: int
    warnings: list[str] = field(default_factory=list)
    divergent: NDArray[np.bool_] | None = None
    cut_short: bool = False


def draw(
    problem: Problem, options: SamplerOptions, threads: int | None, progress: Progress | None
) -> tuple[dict[str, Array], Array, Sampling]:
    """The draws by name, their log posterior densities, and how they came about."""
    posterior, generator = Posterior(problem, threads), np.random.default_rng(options.seed)
    if options.method == "prior":
        method, chains = "prior", _from_prior(posterior, generator)
    else:
        method, chains = sample(posterior, options, generator, progress)
    warnings = []
    if chains.cut_short:
        warnings.append(
            "The posterior goes on beyond where the chains came, along a thin, curved ridge or on another peak, so "
            "the fit has not converged and its intervals are too narrow. Fix one of the parameters that bend "
            f"together in the pair plot, narrow its prior, or allow {option('method', 'nuts')} more time."
        )
    if chains.peaks > 1 and not chains.converged(posterior, options.rhat):
        warnings.append(
            f"Searches found {chains.peaks} peaks. NUTS does not move between peaks that lie apart, so more steps "
            f"may not help. Use {option('method', 'smc')}, or ranges that hold only one of them."
        )
    if chains.jumps and not chains.converged(posterior, options.rhat):
        warnings.append(
            "The likelihood jumps, as it does when an event on a free day moves an observed level, and NUTS cannot "
            f"follow that. Use {option('method', 'smc')}, or make the event gradual."
        )
    if chains.lone_among:
        warnings.append(
            f"Only one of {chains.lone_among} searches found this fit, so a better one may exist. "
            "Try another seed, or narrower ranges."
        )
    if chains.divergent is not None and chains.divergent.any():
        warnings.append(
            f"{chains.divergent.sum():,} of the {chains.divergent.size:,} trajectories diverged: the posterior has "
            "a narrow funnel or a jump, which the draws may miss. The pair plot shows where. Give the parameters "
            "there a narrower prior."
        )
    if chains.lopsided:
        warnings.append(
            "The chains seldom reach a part of the posterior that has much of its weight, so the intervals may be "
            "off. Compare the fit with another seed's, or free fewer parameters."
        )
    if posterior.failed:
        warnings.append(
            f"{posterior.failed:,} of the fit's {posterior.runs:,} runs failed, and their values count as "
            f"impossible. {posterior.failure()}"
        )
    points, _, log_jacobian, _ = posterior.coordinates.points(chains.points)
    sampling = Sampling(options, method, posterior.runs, warnings, chains.divergent, chains.cut_short)
    return problem.free_parameters.reported(points), chains.densities - log_jacobian, sampling


def sample(
    target: SmoothTarget, options: SamplerOptions, generator: np.random.Generator, progress: Progress | None
) -> tuple[str, Chains]:
    """The chains, and the method that made them. With `auto`, each method steps in where the other fails."""
    size, method = target.size, options.method
    if method == "smc" and size > _MOST_FOR_SMC:
        raise RiskloopError(
            f"{option('method', 'smc')} takes at most {_MOST_FOR_SMC} free parameters, not {size:,}. "
            f"Use {option('method', 'nuts')}."
        )
    if method == "smc" or (method == "auto" and size <= _FEW):
        chains = smc.sample(target, options, generator, progress)
        # Gradients follow a ridge round its bends.
        if method == "auto" and chains.cut_short:
            briefly = replace(options, most_steps=min(options.most_steps, _MOST_STEPS_AFTER_SMC))
            other = nuts.sample(target, briefly, generator, progress)
            if other.converged(target, options.rhat):
                return "nuts", other
        return "smc", chains
    chains = nuts.sample(target, options, generator, progress)
    # Jumps of the likelihood and separate peaks defeat gradients.
    if method == "auto" and size <= _SEVERAL and not chains.converged(target, options.rhat):
        other = smc.sample(target, options, generator, progress)
        if other.converged(target, options.rhat):
            return "smc", other
    return "nuts", chains


def _from_prior(posterior: Posterior, generator: np.random.Generator) -> Chains:
    """Independent draws, without those whose runs fail: a fit too counts them as impossible."""
    points = posterior.draw_prior(_PRIOR_CHAINS * _PRIOR_DRAWS, generator)
    densities, _ = posterior(points)
    possible = np.flatnonzero(np.isfinite(densities))
    if len(possible) < 10 * _PRIOR_CHAINS:
        raise RiskloopError(f"Nearly all runs with values from the priors failed. {posterior.failure()}")
    rows = possible[len(possible) % _PRIOR_CHAINS :].reshape(_PRIOR_CHAINS, -1)
    return Chains(points[rows], densities[rows])
