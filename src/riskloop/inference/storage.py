"""A fit as one netCDF file: the draws in ArviZ's layout, and the problem as JSON. Opening it runs no code."""

import json
from pathlib import Path

import numpy as np
import xarray as xr

from riskloop._version import __version__
from riskloop.expressions.arrays import Array
from riskloop.files.writing import whole_file
from riskloop.inference.problem import Problem
from riskloop.inference.sampling import Sampling
from riskloop.inference.saved_files import saved
from riskloop.inference.schema import (
    FIT_FORMAT,
    decode_problem,
    decode_sampling,
    encode_problem,
    encode_sampling,
)
from riskloop.language.model import Model

FILE_NAME = "posterior.nc"


def write_fit(
    path: Path,
    problem: Problem,
    sampling: Sampling,
    posterior: xr.Dataset,
    densities: Array,
    pointwise: xr.Dataset | None,
) -> None:
    attributes = {
        "riskloop_fit_format": FIT_FORMAT,
        "riskloop_version": __version__,
        "model": problem.model.to_json(),
        "problem": json.dumps(encode_problem(problem), default=float),
        "sampling": json.dumps(encode_sampling(sampling)),
    }
    statistics = {"lp": densities} | ({} if sampling.divergent is None else {"diverging": sampling.divergent})
    observed = np.concatenate([observation.values for observation in problem.observations])
    groups = {
        "/": xr.Dataset(attrs=attributes),
        "posterior": posterior.rename({name: _stored_name(str(name)) for name in posterior.data_vars}),
        "sample_stats": xr.Dataset(
            {name: (("chain", "draw"), values) for name, values in statistics.items()}, posterior.coords
        ),
    }
    if pointwise is not None:
        groups["log_likelihood"] = pointwise
        groups["observed_data"] = xr.Dataset({"observed": ("value", observed)}, pointwise["value"].coords)
    with whole_file(path) as scratch:
        xr.DataTree.from_dict(groups).to_netcdf(scratch, engine="h5netcdf")


def read_fit(path: Path) -> tuple[Problem, dict[str, Array], Array, Sampling]:
    """The problem, the draws by name, their log densities, and how they came about."""
    with saved("fit", path, FIT_FORMAT) as tree:
        problem = decode_problem(Model.from_json(tree.attrs["model"]), json.loads(tree.attrs["problem"]))
        draws = {
            name: tree["posterior"][_stored_name(name)].to_numpy() for name in problem.free_parameters.names
        }
        statistics = tree["sample_stats"].to_dataset()
        divergent = statistics["diverging"].to_numpy() if "diverging" in statistics else None
        sampling = decode_sampling(json.loads(tree.attrs["sampling"]), divergent)
        return problem, draws, statistics["lp"].to_numpy(), sampling


def _stored_name(name: str) -> str:
    return name.replace("%", "%25").replace("/", "%2F")  # netCDF keeps the slash for groups
