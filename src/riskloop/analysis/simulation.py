"""One run of a model, or one ensemble of stochastic runs."""

from collections.abc import Iterable, Mapping
from typing import Any, Unpack

import xarray as xr

from riskloop.analysis.study import Progress, Study
from riskloop.engine.options import RunOptions
from riskloop.language.model import Model


def simulate(
    model: Model,
    settings: Mapping[str, Any] | None = None,
    *,
    keep: Iterable[str] | None = None,
    by: Iterable[str] | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Run a model. The result has its compartments and outputs over `day` and their axes, and its metrics.

    `keep` names the compartments and outputs to keep (all, by default), and `by` the axes to keep them over.
    The options are `days`, `start_date`, `every` (days between reports), `step` (fixed-step RK4) or `tolerance`,
    and `stochastic` with `runs`, `seed` and `population`.
    """
    study = Study(model, settings, options, keep=keep, by=by)
    return study.in_memory(
        threads, progress, "Keep fewer series (keep=, by=), or report less often (every=)."
    )
