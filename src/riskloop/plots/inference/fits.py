"""Plots of fits, forecasts and comparisons."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from riskloop.errors import RiskloopError, option
from riskloop.forecasting.comparison import Comparison
from riskloop.forecasting.forecasts import Forecast
from riskloop.inference.filtering.tracks import Track
from riskloop.inference.fits import Fit
from riskloop.inference.places.tracks import Tracks
from riskloop.keywords import check_booleans
from riskloop.plots import style
from riskloop.plots.inference.places import draw_places

_BAND = 0.22


@style.styled
def plot_fit(fit: Fit, *, log: bool = False) -> Figure:
    """Draw the data, the fit and the band that should hold 95% of the data, for each observed output.

    Args:
        fit: What `fit` or `open_fit` returned.
        log: Whether the vertical axis is logarithmic.

    Returns:
        A Matplotlib figure.

    Example:
        >>> figure = rl.plot_fit(fit, log=True)
    """
    check_booleans(log=log)
    expect(fit, Fit, "rl.fit")
    outputs = list(fit.misfit.index)
    figure, panels = _stacked(len(outputs), title_of(fit, "fit"))
    for axes, output in zip(panels, outputs, strict=True):
        _draw_fit(
            axes, fit, output, style.COLOURS[0], "median" if fit.method == "prior" else "fit", "95% band"
        )
        _draw_data(axes, fit, output)
        _finish(axes, _quantity(fit, output), log)
        axes.set_title(fit._error_text(output), loc="right")
    _legend(figure, panels[0])
    return figure


@style.styled
def plot_forecast(forecast: Forecast, *, log: bool = False) -> Figure:
    """Draw the data and the fit, and then each scenario's median with its 50% and 95% bands.

    There is a panel for each target. In a forecast of many places, each place gets a small panel instead, with
    the first target and the Rt behind it.

    Args:
        forecast: What `forecast` or `pool` returned.
        log: Whether the vertical axis is logarithmic.

    Returns:
        A Matplotlib figure.

    Example:
        >>> figure = rl.plot_forecast(ahead)
    """
    check_booleans(log=log)
    expect(forecast, Forecast, "rl.forecast")
    if isinstance(forecast.fit, Tracks):
        return draw_places(forecast, forecast.fit, log)
    fit, targets = forecast.fit, list(forecast.draws.index.unique("target"))
    figure, panels = _stacked(
        len(targets), title_of(fit, "forecast").replace(fit.model.name, forecast._name, 1)
    )
    for axes, target in zip(panels, targets, strict=True):
        if target in fit.misfit.index:
            _draw_fit(axes, fit, target, style.FAINT, "fit")
            _draw_data(axes, fit, target)
        ahead = forecast.draws.xs(target, level="target")
        for scenario, colour in zip(forecast.scenarios, style.COLOURS, strict=False):
            draws = ahead.loc[scenario]
            middle, *edges = np.quantile(draws.to_numpy(), [0.5, 0.025, 0.975, 0.25, 0.75], axis=1)
            for lower, upper in (edges[:2], edges[2:]):
                if len(draws) > 1:
                    axes.fill_between(draws.index, lower, upper, color=colour, alpha=_BAND, linewidth=0)
                else:
                    axes.vlines(draws.index, lower, upper, color=colour, alpha=_BAND, linewidth=6)
            name = scenario if len(forecast.scenarios) > 1 else "forecast"
            marker = "o" if len(draws) == 1 else ""
            axes.plot(draws.index, middle, color=colour, marker=marker, label=f"{name}, 50% and 95%")
        axes.axvline(dates.date2num(fit._problem.end), color=style.FAINT, linewidth=0.8, linestyle=":")
        _finish(axes, _quantity(fit, target), log)
    _legend(figure, panels[0])
    return figure


@style.styled
def plot_comparison(comparison: Comparison, *, log: bool = False) -> Figure:
    """Draw each model's fit over the data, and beneath it their WAIC and the scores of their back-tests.

    Args:
        comparison: What `compare` returned.
        log: Whether the vertical axis is logarithmic.

    Returns:
        A Matplotlib figure.

    Example:
        >>> figure = rl.plot_comparison(ranking)
    """
    check_booleans(log=log)
    expect(comparison, Comparison, "rl.compare")
    table, some = comparison.table, next(iter(comparison.fits.values()))
    outputs, bars = list(some.misfit.index), 0.9 + 0.25 * len(table)
    colours = dict(zip(comparison.fits, style.colours(len(table)), strict=True))
    figure = style.new_figure(8, 3 * len(outputs) + bars + 0.4, "Models compared")
    rows = figure.add_gridspec(2, 1, height_ratios=[3 * len(outputs), bars])
    above, below = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    panels = above.subplots(len(outputs), 1, sharex=True, squeeze=False)[:, 0]
    for axes, output in zip(panels, outputs, strict=True):
        for name, fit in comparison.fits.items():
            part = _fitted(fit, output)
            axes.plot(part["date"], part["expected"], color=colours[name], label=style.plain(name))
        _draw_data(axes, some, output)
        _finish(axes, _quantity(some, output), log)
    # Labels are passed on by name, as a legend would skip one that starts with an underscore.
    lines = panels[0].get_lines()
    panels[0].legend(lines, [line.get_label() for line in lines], loc="upper left", bbox_to_anchor=(1, 1))

    scores = below.subplots(1, 1 + bool(comparison.backtests), sharey=True, squeeze=False)[0]
    places, shades = np.arange(len(table)), [colours[name] for name in table.index]
    scores[0].barh(places, table["waic_difference"], xerr=table["waic_error"], color=shades, height=0.6)
    scores[0].set_xlabel("WAIC above the best, ± standard error")
    names = [
        style.plain(name) + ("" if fine else " (not converged)") for name, fine in table["converged"].items()
    ]
    scores[0].set_yticks(places, names)
    scores[0].invert_yaxis()
    if comparison.backtests:
        scores[1].barh(places, table["relative_wis"].replace(math.inf, math.nan), color=shades, height=0.6)
        scores[1].axvline(1, color=style.INK, linewidth=0.8, linestyle=":")
        scores[1].set_xlabel("Forecast error (persistence = 1)")
    for axes in scores:
        axes.set_xlim(left=0)
        style.number_ticks(axes.xaxis)
    return figure


def expect(given: object, kind: type, maker: str) -> None:
    if not isinstance(given, kind):
        raise RiskloopError(f"Expected what {maker} returns, not {given!r:.60}.")


def title_of(fit: Fit | Track, what: str) -> str:
    if isinstance(fit, Track):
        return f"{fit.model.name}: {what}" + (" (collapsed)" if fit.collapsed else "")
    if fit.method == "prior":
        return f"{fit.model.name}: {'predictions' if what == 'fit' else what} from the priors"
    return f"{fit.model.name}: {what}" + ("" if fit.converged else " (not converged)")


def _stacked(count: int, title: str) -> tuple[Figure, Any]:
    figure = style.new_figure(7.5, 1.2 + 2.6 * count, title)
    return figure, figure.subplots(count, 1, sharex=True, squeeze=False)[:, 0]


def _fitted(fit: Fit | Track, output: str) -> pd.DataFrame:
    return fit.fitted[fit.fitted["output"] == output]


def _draw_fit(
    axes: Axes, fit: Fit | Track, output: str, colour: str, label: str, band_label: str | None = None
) -> None:
    part = _fitted(fit, output)
    axes.plot(part["date"], part["expected"], color=colour, label=label, zorder=3)
    axes.fill_between(
        part["date"], part["lower"], part["upper"], color=colour, alpha=_BAND, linewidth=0, label=band_label
    )


def _draw_data(axes: Axes, fit: Fit | Track, output: str) -> None:
    part = _fitted(fit, output)
    size = 3.5 if len(part) < 80 else 2
    axes.plot(part["date"], part["observed"], "o", color=style.INK, markersize=size, label="data")


def _quantity(fit: Fit | Track, output: str) -> str:
    for observation in fit._problem.observations:
        if observation.output == output and observation.kind != "level":
            return f"{output} ({observation.description})"
    return output


def _finish(axes: Axes, quantity: str, log: bool) -> None:
    if log and axes.dataLim.y1 <= 0:
        raise RiskloopError(f"No value of {quantity} is above 0, so turn {option('log')} off.")
    if log:
        axes.set_yscale("log", nonpositive="mask")
    elif axes.dataLim.y0 >= 0:
        axes.set_ylim(bottom=0)
    axes.set_ylabel(style.plain(quantity))
    axes.grid(axis="y")
    style.number_ticks(axes.yaxis)


def _legend(figure: Figure, axes: Axes) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
