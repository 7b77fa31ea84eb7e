"""A filter as one netCDF file: its problem and records as JSON, and the clouds from which it can be taken up again.

Every key is spelt out here. A change needs a new `TRACK_FORMAT`, and a way to read the old one. Opening runs no code.
"""

import functools
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from riskloop._version import __version__
from riskloop.engine.checkpoint import Checkpoint
from riskloop.expressions.arrays import Array
from riskloop.files.writing import whole_file
from riskloop.inference.filtering.bootstrap import History, Record, Weighted
from riskloop.inference.filtering.families import Families
from riskloop.inference.filtering.particles import Cloud
from riskloop.inference.filtering.problem import FilterProblem
from riskloop.inference.saved_files import saved
from riskloop.inference.schema import decode_problem, encode_problem
from riskloop.language.model import Model
from riskloop.language.uncertainty.drift import as_drifts

TRACK_FORMAT = 1
FILE_NAME = "particles.nc"
# Tracks never hand their model out, so those of many places can share one, and its kernels.
_model = functools.lru_cache(maxsize=4)(Model.from_json)


def encoded(problem: FilterProblem, history: History) -> tuple[dict[str, Any], Array]:
    """As text by key, and numbers. That is also how a filter travels to a cluster and back."""
    options = {
        "particles": problem.particles,
        "seed": problem.seed,
        "drift": {name: drift.plain() for name, drift in problem.drift.items()},
        "outliers": problem.outliers,
        "first_counts": problem.first_counts,
        "negative": problem.negative,
        "revised": problem.revised,
    }
    records = [
        [r.particles, r.log_likelihood, r.ess, r.failed, list(r.outliers.items())] for r in history.records
    ]
    attributes = {
        "riskloop_track_format": TRACK_FORMAT,
        "riskloop_version": __version__,
        "model": problem.base.model.to_json(),
        "problem": json.dumps(encode_problem(problem.base), default=float),
        "filter": json.dumps(options),
        "records": json.dumps(records),
        "clouds": json.dumps([_description(done, one) for done, one in history.kept.items()]),
    }
    return attributes, np.concatenate([[], *(_table(one).ravel() for one in history.kept.values())])


def write_track(path: Path, problem: FilterProblem, history: History) -> None:
    attributes, numbers = encoded(problem, history)
    stored = xr.Dataset({"particles": ("value", numbers)}, attrs=attributes)
    with whole_file(path) as scratch:
        stored.to_netcdf(scratch, engine="h5netcdf", encoding={"particles": {"fletcher32": True}})


def _table(weighted: Weighted) -> Any:
    """A row per particle: its weight, free parameters, logarithms of drift, pasts, paused run and any family."""
    cloud = weighted.cloud
    assert cloud.runs is not None
    family = [weighted.families.ancestors] if weighted.families else []
    return np.column_stack(
        [
            weighted.weights,
            *cloud.values.values(),
            *cloud.logs.values(),
            *cloud.pasts,
            cloud.runs.rows,
            *family,
        ]
    )


def _description(done: int, weighted: Weighted) -> dict[str, Any]:
    cloud = weighted.cloud
    assert cloud.runs is not None
    return {
        "stages": done,
        "day": cloud.day,
        "particles": cloud.size,
        "free": list(cloud.values),
        "drifting": list(cloud.logs),
        "pasts": [past.shape[1] for past in cloud.pasts],
        "width": cloud.runs.rows.shape[1],
        "layout": cloud.runs.layout,
        "families_since": weighted.families.since if weighted.families else None,
    }


def read_track(path: Path) -> tuple[FilterProblem, History]:
    with saved("track", path, TRACK_FORMAT) as tree:
        return _complete(*decoded(tree.attrs, tree["particles"].to_numpy()))


def decoded(attributes: Mapping[Any, Any], numbers: Any) -> tuple[FilterProblem, History]:
    options = json.loads(attributes["filter"])
    problem = FilterProblem(
        decode_problem(_model(attributes["model"]), json.loads(attributes["problem"])),
        int(options["particles"]),
        int(options["seed"]),
        as_drifts(options["drift"]),
        options["outliers"],
        options["first_counts"],
        options["negative"],
        options["revised"],
    )
    records = [
        Record(int(particles), float(log_likelihood), float(ess), int(failed), dict(outliers))
        for particles, log_likelihood, ess, failed, outliers in json.loads(attributes["records"])
    ]
    kept = {}
    for cloud in json.loads(attributes["clouds"]):
        size, free, drifting = cloud["particles"], cloud["free"], cloud["drifting"]
        since = cloud.get("families_since")
        edges = np.cumsum([1, len(free), len(drifting), *cloud["pasts"], cloud["width"], since is not None])
        table, numbers = np.split(numbers, [size * edges[-1]])
        weights, values, logs, *pasts, rows, family = np.split(
            table.reshape(size, edges[-1]), edges[:-1], axis=1
        )
        restored = Cloud(
            cloud["day"],
            size,
            Checkpoint(cloud["day"], rows.copy(), cloud["layout"]),
            None,
            dict(zip(free, values.T.copy(), strict=True)),
            dict(zip(drifting, logs.T.copy(), strict=True)),
            [past.copy() for past in pasts],
        )
        kept[cloud["stages"]] = Weighted(
            restored,
            weights[:, 0].copy(),
            records[cloud["stages"] - 1].failed > 0,
            None if since is None else Families(since, family[:, 0].astype(np.intp)),
        )
    return problem, History(records, kept)


def _complete(problem: FilterProblem, history: History) -> tuple[FilterProblem, History]:
    if len(history.records) != len(problem.stages) or len(history.records) not in history.kept:
        raise ValueError("the records do not match the data")
    return problem, history
