"""Plots of a fit's draws: whether its chains agree, and how its parameters depend on each other."""

from collections.abc import Iterable
from textwrap import fill

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from riskloop.errors import RiskloopError, suggestion
from riskloop.expressions.arrays import Array
from riskloop.inference.fits import Fit
from riskloop.keywords import name_list
from riskloop.plots import style
from riskloop.plots.inference.fits import expect, title_of

_MOST_TRACES, _MOST_PAIRED = 30, 12
_USUAL_TRACES, _USUAL_PAIRED = 10, 6
_MOST_DOTS = 2000


@style.styled
def plot_trace(fit: Fit, parameters: str | Iterable[str] | None = None) -> Figure:
    """Draw each chain's histogram and its draws in order, for each parameter. Converged chains look alike.

    Args:
        fit: What `fit` or `open_fit` returned.
        parameters: Up to 30 names from `fit.estimates`; by default, the ten with the fewest effective draws.

    Returns:
        A Matplotlib figure. Red ticks mark divergent draws.

    Example:
        >>> figure = rl.plot_trace(fit)
    """
    names = _chosen(fit, parameters, _USUAL_TRACES, _MOST_TRACES)
    figure = style.new_figure(9, 0.9 + 1.25 * len(names), title_of(fit, "chains"))
    rows = figure.subplots(len(names), 2, squeeze=False, sharey="row", width_ratios=[4, 1])
    estimates, divergent = fit.estimates, fit._sampling.divergent
    for (trace, histogram), name in zip(rows, names, strict=True):
        draws = fit._draws[name]
        edges = _edges(draws)
        for chain, colour in zip(draws, style.colours(len(draws)), strict=True):
            trace.plot(chain, color=colour, linewidth=0.4, alpha=0.6)
            histogram.stairs(np.histogram(chain, edges)[0], edges, orientation="horizontal", color=colour)
        if divergent is not None:
            places = np.nonzero(divergent)[1]
            trace.plot(places, np.zeros(len(places)), "|", color="red", transform=trace.get_xaxis_transform())
        trace.set(yscale=_scale(draws), xlim=(0, draws.shape[1] - 1))
        trace.set_title(style.plain(name), loc="left")
        histogram.set_title(
            f"R-hat {estimates['rhat'][name]:.3f}, ESS {estimates['ess'][name]:,.0f}", loc="right"
        )
        histogram.set_xticks([])
        style.number_ticks(trace.yaxis, 3)
    rows[-1, 0].set_xlabel("draw")
    return figure


@style.styled
def plot_pairs(fit: Fit, parameters: str | Iterable[str] | None = None) -> Figure:
    """Draw the posterior of each pair of parameters, and each one's histogram, to show ridges and separate peaks.

    Args:
        fit: What `fit` or `open_fit` returned.
        parameters: Up to 12 names from `fit.estimates`; by default, the six with the fewest effective draws.

    Returns:
        A Matplotlib figure. Divergent draws are red.

    Example:
        >>> figure = rl.plot_pairs(fit)
    """
    names = _chosen(fit, parameters, _USUAL_PAIRED, _MOST_PAIRED)
    side = max(1 + 1.6 * len(names), 4.5)
    figure = style.new_figure(side, side, title_of(fit, "draws"))
    grid = figure.subplots(len(names), len(names), squeeze=False, sharex="col")
    draws = [fit._draws[name].ravel() for name in names]
    shown, divergent = slice(None, None, -(-draws[0].size // _MOST_DOTS)), fit._sampling.divergent
    for (row, column), axes in np.ndenumerate(grid):
        if column > row:
            axes.remove()
            continue
        x, y = draws[column], draws[row]
        axes.set_xscale(_scale(x))
        if row == column:
            axes.hist(x, _edges(x), color=style.COLOURS[0], alpha=0.7)
            axes.set_yticks([])
        else:
            axes.plot(x[shown], y[shown], ".", color=style.COLOURS[0], markersize=2, alpha=0.3)
            if divergent is not None:
                axes.plot(x[divergent.ravel()], y[divergent.ravel()], ".", color="red", markersize=3)
            axes.set_yscale(_scale(y))
            _label(axes.yaxis, names[row], column == 0)
        _label(axes.xaxis, names[column], row == len(names) - 1)
    return figure


def _chosen(fit: Fit, parameters: str | Iterable[str] | None, usual: int, most: int) -> list[str]:
    expect(fit, Fit, "rl.fit")
    estimates = fit.estimates
    if parameters is None:
        slowest = estimates["ess"].nsmallest(usual).index
        return [name for name in estimates.index if name in slowest]
    names = list(dict.fromkeys(name_list("parameters", parameters)))
    for name in names:
        if name not in estimates.index:
            raise RiskloopError(
                f"The fit has no free parameter '{name}'. {suggestion(name, estimates.index)}"
            )
    if not 1 <= len(names) <= most:
        raise RiskloopError(f"This plot shows 1 to {most} parameters, not {len(names)}.")
    return names


def _scale(draws: Array) -> str:
    lower, middle = np.quantile(draws, [0.025, 0.5])
    return "log" if draws.min() > 0 and np.quantile(draws, 0.975) > max(20 * lower, 4 * middle) else "linear"


def _edges(draws: Array) -> Array:
    if _scale(draws) == "log":
        return np.exp(np.histogram_bin_edges(np.log(draws), 25))
    return np.histogram_bin_edges(draws, 25)


def _label(axis: Axis, name: str, outermost: bool) -> None:
    style.number_ticks(axis, 3)
    if outermost:
        axis.set_label_text(style.plain(fill(name.replace("[", " ["), 22)))
    else:
        axis.set_tick_params(which="both", label1On=False)
