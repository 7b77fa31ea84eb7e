"""The results of runs, by name."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from riskloop.engine.attempts import PAST_ALLOWANCE
from riskloop.engine.checkpoint import Checkpoint
from riskloop.engine.kernel import Outcome
from riskloop.engine.reports import COARSENESS, FAILURE_DAY, METRICS, PAST_ERROR, STATUS
from riskloop.expressions.arrays import Array
from riskloop.expressions.axes import Axes, shape_of, size_of


@dataclass
class Batch:
    """The results of consecutive runs, each array with one row per run. A failed run's rows are NaN."""

    status: NDArray[np.int16]
    failure_day: Array
    metrics: dict[str, Array]
    series: dict[str, Array]
    end: Checkpoint | None = None
    # The largest estimated error of a recorded past, where that is not within the tolerance.
    past_error: float = 0
    # With a fixed stochastic step: the largest product of the step and a rate at which people left a compartment.
    coarseness: float = 0


def batch_of(
    outcome: Outcome, metrics: Mapping[str, Axes], series: Mapping[str, Axes], tolerance: float
) -> Batch:
    summary = outcome.summary
    status = summary[:, STATUS].astype(np.int16)
    failure_day = np.full(len(status), np.nan)
    if np.count_nonzero(status):
        failed = np.flatnonzero(status)
        failure_day[failed] = summary[failed, FAILURE_DAY]
        summary[failed, METRICS:] = outcome.series[failed] = np.nan
        summary[failed, PAST_ERROR] = summary[failed, COARSENESS] = 0
        if outcome.end:
            outcome.end.rows[failed] = 0
            outcome.end.rows[failed, 0] = status[failed]
    error = np.fmax.reduce(summary[:, PAST_ERROR])
    return Batch(
        status,
        failure_day,
        named(summary[:, METRICS:], metrics),
        named(outcome.series, series),
        outcome.end,
        error if error > PAST_ALLOWANCE * tolerance else 0,
        summary[:, COARSENESS].max(),
    )


def concatenated(parts: Sequence[Batch]) -> Batch:
    if len(parts) == 1:
        return parts[0]
    ends = [part.end for part in parts if part.end]
    return Batch(
        np.concatenate([part.status for part in parts]),
        np.concatenate([part.failure_day for part in parts]),
        {name: np.concatenate([part.metrics[name] for part in parts]) for name in parts[0].metrics},
        {name: np.concatenate([part.series[name] for part in parts]) for name in parts[0].series},
        replace(ends[0], rows=np.concatenate([end.rows for end in ends])) if ends else None,
        max(part.past_error for part in parts),
        max(part.coarseness for part in parts),
    )


def named(table: Array, layout: Mapping[str, Axes]) -> dict[str, Array]:
    """Views of the quantities that lie side by side in a table's last dimension."""
    edges = [0, *itertools.accumulate(map(size_of, layout.values()))]
    return {
        name: table[..., start:stop].reshape(*table.shape[:-1], *shape_of(axes))
        for (name, axes), start, stop in zip(layout.items(), edges, edges[1:], strict=False)
    }
