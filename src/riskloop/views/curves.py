"""Curves: outputs over time, or metrics against a parameter; with bands where there are many runs."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from riskloop.errors import RiskloopError, listing, suggestion
from riskloop.views import style
from riskloop.views.panels import Panels, mark_axis, positions, scale_for
from riskloop.views.selection import (
    VARIABLE,
    Names,
    Place,
    Results,
    Wording,
    at_place,
    dimensions,
    is_numeric,
    listed,
    places,
    selected,
)

MOST_CURVES = 5000
_MOST_IN_LEGEND = 12
_FAN = (0.05, 0.25, 0.5, 0.75, 0.95)


@style.styled
def plot_curves(
    results: Results,
    names: Names = None,
    *,
    by: Names = (),
    x: str = "day",
    overlay: Names = None,
    dashes: str | None = None,
    row: Names = None,
    column: Names = None,
    log: bool = False,
    share_y: bool = True,
    observed: Mapping[str, pd.Series] | None = None,
    labels: Mapping[Any, str] | None = None,
    title: str | None = None,
) -> Figure:
    """Draw variables against `x`: "day", "date" or a varied parameter.

    `results` is a result, any xarray object, or a dict of them, whose keys become the dimension "scenario".
    Axes of the model are totalled, but for those in `by`. Each other dimension goes to colours (`overlay`),
    line styles (`dashes`) or panels (`row`, `column`), and so can "variable"; those not named find a place.
    A dimension "run" or "quantile" is drawn as a median with bands. Panels of one variable share their
    scale if `share_y`. `observed` adds points to a variable's panels, indexed like `x`. `labels` rewords names.
    """
    data = as_quantiles(selected(results, names, by))
    if x not in data.dims and x in data.coords and data[x].ndim == 1:
        data = data.swap_dims({data[x].dims[0]: x})
    for name, values in data.items():
        if x not in values.dims:
            raise RiskloopError(
                f"'{name}' cannot be drawn against '{x}'; choose x from: {listing(values.dims) or 'nothing'}."
            )
    if is_numeric(data[x]):
        data = data.sortby(x)
    free = [name for name in dimensions(data, x, overlay, dashes, row, column) if name != "quantile"]
    rows, columns, coloured = listed(row), listed(column), listed(overlay)
    if overlay is None and free:
        # Settings are compared within a panel, and strata side by side.
        candidates = [name for name in free if name not in listed(by)] or free
        coloured = [max(candidates, key=lambda name: data.sizes[name])]
    columns += [name for name in free if name not in coloured]
    if VARIABLE not in (*rows, *columns, *coloured, dashes):
        (rows if columns else columns).insert(0, VARIABLE)

    wording = Wording(labels)
    lines = Lines(data, coloured, dashes, wording)
    panels = Panels(data, rows, columns, wording, title=title)
    if len(panels.axes) * len(lines.styles) > MOST_CURVES:
        raise RiskloopError(
            f"That is {len(panels.axes) * len(lines.styles):,} curves; a figure holds at most {MOST_CURVES:,}. "
            "Choose some with result.sel(...)."
        )
    for axes, place in panels:
        axes.set(xscale=scale_for(data[x]), yscale="log" if log else "linear")
        for line, look in lines.within(place):
            _draw(axes, at_place(data, place | line), x, look)
    extras = _fan_legend(data) + _draw_observed(panels, observed or {}, x, wording)
    _finish_axes(panels, x, share_y)
    together = VARIABLE in (*coloured, dashes) and len(data.data_vars) > 1
    shown = [_common_quantity(data) if together else at_place(data, place) for place in panels.places]
    panels.label_y(shown, shared=share_y)
    panels.label_x(data[x])
    panels.head()
    lines.explain(panels, extras)
    return panels.figure


class Lines:
    """The colour and dashes of each line of a panel, and the legend or colour bar that explains them."""

    def __init__(
        self, data: xr.Dataset, coloured: Sequence[str], dashes: str | None, wording: Wording
    ) -> None:
        self._data, self._wording, self._coloured = data, wording, list(coloured)
        self._hues, self._dashes = places(data, coloured), places(data, listed(dashes))
        if len(self._dashes) > len(style.DASHES):
            raise RiskloopError(f"'{dashes}' has more values than the {len(style.DASHES)} kinds of dashes.")
        ordered = len(coloured) == 1 and coloured[0] != VARIABLE and is_numeric(data[coloured[0]])
        self._colours = style.colours(len(self._hues), ordered and len(self._hues) > 2)
        self._bar = None
        if ordered and len(self._hues) > _MOST_IN_LEGEND:
            values = data[coloured[0]]
            scale = LogNorm if scale_for(values) == "log" else Normalize
            ramp = ListedColormap(style.colours(256))
            self._bar = ScalarMappable(scale(float(values.min()), float(values.max())), ramp)
            self._colours = list(self._bar.to_rgba(values.values))
        width = 1.5 if len(self._hues) <= _MOST_IN_LEGEND else 0.9
        self.styles = [
            (hue | dash, {"color": colour, "linestyle": pattern, "linewidth": width})
            for hue, colour in zip(self._hues, self._colours, strict=True)
            for dash, pattern in zip(self._dashes, style.DASHES, strict=False)
        ]

    def within(self, panel: Place) -> list[tuple[Place, dict[str, Any]]]:
        """A variable that lacks the coloured dimension is drawn once, in no stratum's colour."""
        drawn = []
        for line, look in self.styles:
            present = (VARIABLE, *at_place(self._data, {VARIABLE: (panel | line).get(VARIABLE, 0)}).dims)
            absent = [name for name in line if name not in present]
            if not any(line[name] for name in absent):
                drawn.append(
                    (line, look | {"color": style.FAINT} if set(absent) & {*self._coloured} else look)
                )
        return drawn

    def explain(self, panels: Panels, extras: Sequence[tuple[Artist, str]] = ()) -> None:
        data, wording = self._data, self._wording
        entries: list[tuple[Artist, str]] = []
        title = ""
        if self._bar:
            label = wording.quantity(data[self._coloured[0]])
            bar = panels.figure.colorbar(self._bar, ax=panels.axes, label=label, aspect=20 * panels.down)
            style.number_ticks(bar.ax.yaxis)
        elif len(self._hues) > 5 * _MOST_IN_LEGEND:
            title = f"{len(self._hues):,} curves, dark to light, over {listing(map(wording.name, self._coloured))}"
            panels.figure.supxlabel(title)
        elif len(self._hues) > 1:
            alone = len(self._coloured) == 1 and len(self._dashes) == 1 and not extras
            if alone and self._coloured[0] != VARIABLE and (self._coloured[0] != "scenario"):
                title = wording.quantity(data[self._coloured[0]])
            elif alone and self._coloured[0] == "scenario" and is_numeric(data["scenario"]):
                title = wording.name("scenario")
            entries += [
                (Line2D([], [], color=colour, linewidth=2.2), wording.place(data, hue, named=not title))
                for hue, colour in zip(self._hues, self._colours, strict=True)
            ]
        if len(self._dashes) > 1:
            entries += [
                (Line2D([], [], color=style.INK, linestyle=pattern), wording.place(data, dash))
                for dash, pattern in zip(self._dashes, style.DASHES, strict=False)
            ]
        panels.legend([*entries, *extras], title if entries else "")


def as_quantiles(data: xr.Dataset, levels: Sequence[float] = _FAN) -> xr.Dataset:
    """Stochastic runs summed up by quantiles; failed runs are left out."""
    if "run" not in data.dims:
        return data.sortby("quantile") if "quantile" in data.dims else data
    if data.sizes["run"] == 1:
        return data.isel(run=0, drop=True)
    gaps = any(bool(values.isnull().any()) for values in data.values())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice")
        return data.quantile(levels, "run", skipna=gaps, keep_attrs=True)


def _draw(axes: Axes, values: xr.DataArray, x: str, look: dict[str, Any]) -> None:
    along = positions(values[x])
    fan = "quantile" in values.dims
    rows = values.transpose(..., x).values.reshape(-1, len(along))
    labelled = values[x].dtype.kind not in "iufM"
    for low, high in zip(rows[: len(rows) // 2], rows[::-1], strict=False) if fan else ():
        if labelled or len(along) == 1:
            axes.vlines(along, low, high, color=look["color"], alpha=0.3, linewidth=7)
        else:
            axes.fill_between(along, low, high, color=look["color"], alpha=0.18, linewidth=0)
    if len(rows) % 2:
        middle = rows[len(rows) // 2]
        few = labelled or (len(along) <= 15 and x not in ("day", "date"))
        look = (
            look | {"marker": "o" if few else ""} | ({"linestyle": "", "markersize": 6} if labelled else {})
        )
        axes.plot(along, middle, **look)


def _fan_legend(data: xr.Dataset) -> list[tuple[Artist, str]]:
    if "quantile" not in data.dims:
        return []
    levels = 100 * data["quantile"].values
    entries: list[tuple[Artist, str]] = []
    if len(levels) % 2:
        middle = levels[len(levels) // 2]
        entries.append(
            (Line2D([], [], color=style.INK), "median" if middle == 50 else f"{middle:g}% quantile")
        )
    for depth in reversed(range(len(levels) // 2)):
        shade = Patch(color=style.INK, alpha=1 - 0.82 ** (depth + 1), linewidth=0)
        entries.append((shade, f"{levels[depth]:g}–{levels[-1 - depth]:g}%"))
    return entries


def _draw_observed(
    panels: Panels, observed: Mapping[str, pd.Series], x: str, wording: Wording
) -> list[tuple[Artist, str]]:
    names, entries = list(panels.data.data_vars), []
    for name, series in observed.items():
        if name not in names:
            raise RiskloopError(f"'{name}' is observed but not plotted. {suggestion(name, names)}")
        if isinstance(series.index, pd.DatetimeIndex) != (panels.data[x].dtype.kind == "M"):
            raise RiskloopError(f"The observations of '{name}' must be indexed by {x}; dates need x='date'.")
        for axes, place in panels:
            if VARIABLE not in place or names[place[VARIABLE]] == name:
                points = axes.plot(series.index.values, series.to_numpy(), ".", color=style.INK, markersize=3)
                entries = [(points[0], wording.name("observed"))]
    return list(entries)


def _finish_axes(panels: Panels, x: str, share_y: bool) -> None:
    along = panels.data[x]
    for axes in panels.axes:
        axes.margins(x=0 if x in ("day", "date") else 0.03 if is_numeric(along) else 0.15)
        axes.grid(axis="y")
    for group in panels.groups() if share_y else [[number] for number in range(len(panels.axes))]:
        members = [panels.axes[number] for number in group]
        limits = np.array([axes.get_ylim() for axes in members if np.isfinite(axes.dataLim.intervaly).all()])
        if not len(limits):
            continue
        low, high = limits[:, 0].min(), limits[:, 1].max()
        least = min(axes.dataLim.y0 for axes in members)
        if members[0].get_yscale() == "log":
            low = max(low, high * 1e-12)
        elif -1e-3 * high <= least <= 0.25 * high:
            low = min(0, least)
        for axes in members:
            axes.set_ylim(low, high)
    for axes in panels.axes:
        mark_axis(axes.xaxis, along, panels.wording, panels.width)
        style.number_ticks(axes.yaxis)


def _common_quantity(data: xr.Dataset) -> xr.DataArray:
    """What to write beside an axis that several variables share: their unit, if they have one in common."""
    units = {values.attrs.get("units", "") for values in data.values()}
    return xr.DataArray(0, name=(len(units) == 1 and units.pop()) or "value")
