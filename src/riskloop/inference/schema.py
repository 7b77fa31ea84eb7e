"""The JSON of a stored fit, key by key.

Every key and label that a file holds is spelt out here, so renaming a field elsewhere cannot change a file.
A change to this module needs a new `FIT_FORMAT`, and a way to read the old one.
"""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskloop.inference.observation.likelihoods import LIKELIHOODS
from riskloop.inference.observation.observations import Observation
from riskloop.inference.observation.output_kinds import KINDS
from riskloop.inference.problem import Problem
from riskloop.inference.samplers.options import SamplerOptions
from riskloop.inference.sampling import Sampling
from riskloop.language.model import Model
from riskloop.language.settings import Settings
from riskloop.language.storage import value_from_plain
from riskloop.language.uncertainty.priors import LOG_UNIFORM, UNIFORM, Prior

FIT_FORMAT = 2
# What the observations of format 1 had no key for.
_BEFORE_FORMAT_2: Mapping[str, Any] = {
    "correlation": 0.0,
    "lag_sd": 0.0,
    "lag_weights": (),
    "weekdays": False,
}
# Any other family is stored under SciPy's name for it.
_STORED_FAMILIES = {UNIFORM: "range", LOG_UNIFORM: "log range"}

Json = Mapping[str, Any]


def encode_problem(problem: Problem) -> Json:
    return {
        "settings": Settings(problem.model, problem.given, problem.start_date).recorded,
        "observations": [_encode_observation(observation) for observation in problem.observations],
        "free": {name: _encode_prior(prior) for name, prior in problem.priors.items()},
        "start_date": problem.start_date.isoformat(),
        "changing": problem.changing,
        "smooth": problem.smooth,
        "solver": problem.solver,
    } | ({} if problem.blank_until is None else {"blank_until": str(problem.blank_until)})


def decode_problem(model: Model, stored: Json) -> Problem:
    return Problem(
        model=model,
        given={name: value_from_plain(value) for name, value in stored["settings"].items()},
        observations=[_decode_observation(part) for part in stored["observations"]],
        priors={name: _decode_prior(part) for name, part in stored["free"].items()},
        start_date=dt.date.fromisoformat(stored["start_date"]),
        changing=stored["changing"],
        smooth=stored["smooth"],
        solver=stored["solver"],
        blank_until=np.datetime64(stored["blank_until"], "D") if "blank_until" in stored else None,
    )


def encode_sampling(sampling: Sampling) -> Json:
    return {
        "seed": sampling.options.seed,
        "most_steps": sampling.options.most_steps,
        "rhat": sampling.options.rhat,
        "runs": sampling.runs,
        "events": sampling.warnings,
        "asked_method": sampling.options.method,
        "method": sampling.method,
        "cut_short": sampling.cut_short,
    }


def decode_sampling(stored: Json, divergent: NDArray[np.bool_] | None) -> Sampling:
    # Format 1 knew one sampler.
    stored = {"asked_method": "auto", "method": "ensemble", "cut_short": False, **stored}
    options = SamplerOptions.checked(
        stored["seed"], stored["most_steps"], stored["rhat"], stored["asked_method"]
    )
    return Sampling(
        options, stored["method"], stored["runs"], stored["events"], divergent, bool(stored["cut_short"])
    )


def _encode_observation(observation: Observation) -> Json:
    return {
        "output": observation.output,
        "column": observation.column,
        "dates": observation.dates.astype(str).tolist(),
        "values": observation.values.tolist(),
        "kind": observation.kind,
        "period": observation.period,
        "errors": observation.errors,
        "share": observation.share,
        "lag": observation.lag,
        "noise": observation.noise,
        "correlation": observation.correlation,
        "lag_sd": observation.lag_sd,
        "lag_weights": observation.lag_weights,
        "weekdays": observation.weekdays,
    }


def _decode_observation(stored: Json) -> Observation:
    stored = {**_BEFORE_FORMAT_2, **stored}
    known = stored["kind"] in KINDS and stored["errors"] in LIKELIHOODS
    if not known or len(stored["dates"]) != len(stored["values"]):
        raise ValueError(stored["output"])
    return Observation(
        output=stored["output"],
        column=stored["column"],
        dates=np.array(stored["dates"], "datetime64[D]"),
        values=np.array(stored["values"], float),
        kind=stored["kind"],
        period=stored["period"],
        errors=stored["errors"],
        share=stored["share"],
        lag=stored["lag"],
        noise=stored["noise"],
        correlation=stored["correlation"],
        lag_sd=stored["lag_sd"],
        lag_weights=tuple(stored["lag_weights"]),
        weekdays=stored["weekdays"] if isinstance(stored["weekdays"], bool) else tuple(stored["weekdays"]),
    )


def _encode_prior(prior: Prior) -> Json:
    return {
        "family": _STORED_FAMILIES.get(prior.family, prior.family),
        # The bounds are text because JSON has no infinity.
        "low": repr(float(prior.low)),
        "high": repr(float(prior.high)),
        "arguments": prior.arguments,
    }


def _decode_prior(stored: Json) -> Prior:
    families = {label: family for family, label in _STORED_FAMILIES.items()}
    return Prior(
        family=families.get(stored["family"]) or stored["family"],
        low=float(stored["low"]),
        high=float(stored["high"]),
        arguments=tuple(stored["arguments"]),
    )
