"""A model, its settings and a grid of runs, and the labelled dataset that they fill."""

import json
import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from riskloop._version import __version__
from riskloop.analysis.grid import Grid, varied_names
from riskloop.analysis.results import failures
from riskloop.data.results import RESULT_FORMAT
from riskloop.engine.options import RunOptions
from riskloop.engine.runner import Batch, Runner
from riskloop.errors import RiskloopError, RiskloopWarning, listing, suggestion
from riskloop.language.axes import Axes, shape_of
from riskloop.language.model import Model

# Told how many runs are done, and how many there are.
Progress = Callable[[int, int], None]
# By variable, one row per run.
Rows = dict[str, NDArray[Any]]


class Study:
    """`keep` names the series to keep (None: all). They are totalled over all axes but those in `by` (None: none)."""

    def __init__(
        self,
        model: Model,
        settings: Mapping[str, Any] | None,
        options: RunOptions,
        *,
        vary: Mapping[str, Any] | None = None,
        table: Any = None,
        keep: Iterable[str] | None = (),
        by: Iterable[str] | None = None,
    ) -> None:
        runner = self.runner = Runner(
            model, settings, varied=varied_names(vary, table), series=keep, options=options
        )
        self.model = model
        self.grid = Grid(runner.settings, vary, table, runner.options.runs)
        self.by = None if by is None else [by] if isinstance(by, str) else list(by)
        for name in self.by or ():
            if name not in model.axes:
                raise RiskloopError(
                    f"Model '{model.name}' has no axis '{name}'. {suggestion(name, model.axes)}"
                )
        self._series_axes = {
            name: tuple(axis for axis in axes if self.by is None or axis.name in self.by)
            for name, axes in runner.series_axes.items()
        }

    @property
    def variables(self) -> dict[str, dict[str, int]]:
        """For each variable of the result, the sizes of its dimensions within one run."""
        days = {"day": self.runner.ticks.reports}
        variables = {name: days | _sizes(axes) for name, axes in self._series_axes.items()}
        variables |= {name: _sizes(axes) for name, axes in self.runner.metric_axes.items()}
        return variables | {"run_status": {}, "failure_day": {}}

    @property
    def bytes_per_run(self) -> int:
        return 8 * sum(math.prod(sizes.values()) for sizes in self.variables.values())

    def blocks(self, runs: range, threads: int | None) -> Iterator[tuple[int, Rows]]:
        """The number of each block's first run, and its results."""
        for start, batch in self.runner.blocks(self.grid.columns, runs, threads):
            yield (
                start,
                self._totalled(batch)
                | batch.metrics
                | {"run_status": batch.status, "failure_day": batch.failure_day},
            )

    def _totalled(self, batch: Batch) -> Rows:
        rows: Rows = {}
        for name, kept in self._series_axes.items():
            summed = tuple(
                2 + place for place, axis in enumerate(self.runner.series_axes[name]) if axis not in kept
            )
            values, weights = batch.series[name], batch.series.get(f"{name}_weights")
            if not summed:
                rows[name] = values
            elif weights is None or name not in self.model.outputs:
                rows[name] = values.sum(summed)
            else:
                with np.errstate(all="ignore"):
                    rows[name] = np.where(weights == 0, 0, values * weights).sum(summed) / weights.sum(summed)
        return rows

    def in_memory(self, threads: int | None, progress: Progress | None, way_out: str) -> xr.Dataset:
        count = self.grid.count
        check_fits(count * self.bytes_per_run + 2 * self.runner.bytes_per_run, way_out)
        rows: Rows = {}
        for start, block in self.blocks(range(count), threads):
            done = start + len(block["run_status"])
            if done - start == count:
                rows = block
            else:
                rows = rows or {
                    name: np.empty((count, *part.shape[1:]), part.dtype) for name, part in block.items()
                }
                for name, part in block.items():
                    rows[name][start:done] = part
            if progress:
                progress(done, count)
        return self.checked(self.dataset(rows))

    def dataset(self, rows: Mapping[str, Any]) -> xr.Dataset:
        """The rows of all runs, labelled, with what it takes to repeat them."""
        runner, sizes = self.runner, self.grid.sizes
        variables = {
            name: (
                (*sizes, *inner),
                rows[name].reshape((*sizes.values(), *inner.values())),
                self._attributes(name),
            )
            for name, inner in self.variables.items()
        }
        coordinates = self.grid.coordinates()
        if self._series_axes:
            coordinates |= runner.time_coordinates()
        for axes in (self._series_axes | runner.metric_axes).values():
            coordinates |= {axis.name: list(axis.labels) for axis in axes}
        record = {
            "riskloop_format": RESULT_FORMAT,
            "riskloop_version": __version__,
            "model_name": self.model.name,
            "model": self.model.to_json(),
            "settings": json.dumps(runner.settings.recorded),
            "options": json.dumps(runner.options.recorded()),
            "axes": json.dumps(
                [name for axis in self.model.axes.values() for name in (axis.name, axis.contact.name)]
            ),
        }
        return xr.Dataset(variables, coordinates, record)

    def _attributes(self, name: str) -> dict[str, str]:
        model = self.model
        if name == "run_status":
            return {"kind": "status", "causes": json.dumps(self.runner.causes)}
        quantity = (model.outputs | model.metrics).get(name)
        if quantity is None:
            kinds = {"compartment": model._compartments, "state": model._states, "status": ["failure_day"]}
            return {"kind": next((kind for kind, names in kinds.items() if name in names), "weights")}
        attributes = {"kind": "output" if name in model.outputs else "metric", "units": quantity.unit}
        attributes |= {
            "about": quantity.about,
            "weights": "" if quantity.weights is None else f"{name}_weights",
        }
        return {key: text for key, text in attributes.items() if text}

    def checked(self, result: xr.Dataset) -> xr.Dataset:
        """Refuses a result in which no run finished, and warns of failed runs and of values that are not finite."""
        finished = result["run_status"].values == 0
        if not finished.all():
            first = int(np.argmin(finished))
            cause = self.runner.explain_failure(self.grid.columns(first, first + 1), first)
            if not self.grid.sizes:
                raise RiskloopError(f"The run of '{self.model.name}' failed: {cause}.")
            values = failures(result).drop(columns=["day", "cause"]).head(1).to_dict("records")[0]
            example = (
                f"With {', '.join(f'{name}={_shown(value)}' for name, value in values.items())}: {cause}."
            )
            if not finished.any():
                raise RiskloopError(f"All {finished.size:,} runs failed. {example}")
            message = f"{np.sum(~finished):,} of {finished.size:,} runs failed, and have no values. {example}"
            warnings.warn(message, RiskloopWarning, stacklevel=4)
        reported = [name for name in (*self.model.outputs, *self.model.metrics) if name in result]
        undefined = [
            name
            for name in reported
            if not np.isfinite(result.variables[name].values)
            .reshape(finished.size, -1)
            .all(axis=1)[finished.ravel()]
            .all()
        ]
        if undefined:
            message = f"Some values of {listing(undefined)} are not finite: a division by zero, or a window that no day falls in."
            warnings.warn(message, RiskloopWarning, stacklevel=4)
        return result


def _sizes(axes: Axes) -> dict[str, int]:
    return dict(zip((axis.name for axis in axes), shape_of(axes), strict=True))


def _shown(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def check_fits(size: int, way_out: str) -> None:
    """Refuses a result of more than half this machine's memory."""
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # Windows does not say
        memory = 16 * 2**30
    if size > memory / 2:
        raise RiskloopError(
            f"The result would take {size / 1e9:,.1f} GB, over half of this machine's {memory / 1e9:,.0f} GB. {way_out}"
        )
