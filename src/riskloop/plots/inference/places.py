"""The forecasts of many places, and the calibration of a back-test."""

import math
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from riskloop.errors import RiskloopError, option, warn
from riskloop.forecasting.backtests import Backtest
from riskloop.forecasting.forecasts import Forecast
from riskloop.forecasting.hub_tables import Paths
from riskloop.inference.filtering.bands import recent_rt
from riskloop.inference.filtering.tracks import Track
from riskloop.inference.observation.observations import DAY
from riskloop.inference.places.running import for_each
from riskloop.inference.places.tracks import Tracks
from riskloop.plots import style

MOST_PLACES = 64
# The past that a panel shows, in lengths of the forecast, and at least in days.
_PAST, _LEAST_PAST = 4, 84
_BAND, _RT_COLOUR = 0.22, style.COLOURS[2]


def draw_places(forecast: Forecast, tracks: Tracks, log: bool) -> Figure:
    """A panel for each place with its first target, over a strip with its Rt."""
    target = forecast._paths[0].target
    ahead: dict[str, list[Paths]] = {}
    for one in (one for one in forecast._paths if one.target == target):
        ahead.setdefault(one.place, []).append(one)
    if len(ahead) > MOST_PLACES:
        warn(
            f"The plot shows the first {MOST_PLACES} of {len(ahead):,} places. For another one, plot the forecast of "
            f"its own track, or track fewer places ({option('where', ...)})."
        )
    places = list(ahead)[:MOST_PLACES]
    last = max(one.dates[-1] for own in ahead.values() for one in own)
    since = tracks._end - max(_PAST * (last - tracks._end), _LEAST_PAST * DAY)
    rts, _ = for_each(
        lambda track: recent_rt(track._filter, track._history, since),
        {p: tracks[p] for p in places},
        tracks._threads,
    )
    rts = {place: found for place, found in rts.items() if found is not None}
    across = min(len(places), max(3, math.ceil(math.sqrt(len(places)))))
    down, heights = math.ceil(len(places) / across), [3, 1.2] if rts else [3]
    figure = style.new_figure(
        max(2.7 * across, 6.5), 1 + down * (2.4 if rts else 1.8), f"{forecast._name}: forecast of {target}"
    )
    grid = figure.add_gridspec(down * len(heights), across, height_ratios=heights * down)
    entries: dict[str, Any] = {}
    for number, place in enumerate(places):
        row, column = divmod(number, across)
        panels = [figure.add_subplot(grid[row * len(heights) + part, column]) for part in range(len(heights))]
        _draw_counts(panels[0], tracks[place], ahead[place], since, log)
        panels[0].set_title(style.plain(place), loc="left", fontweight="bold")
        if rts:
            _draw_rt(panels[1], rts.get(place))
            panels[0].tick_params(labelbottom=False)
            panels[1].set_ylabel("Rt" * (not column))
        for axes in panels:
            axes.set_xlim(*dates.date2num([since, last + (last - since) // 40]))
            locator = dates.AutoDateLocator(minticks=2, maxticks=5)
            axes.xaxis.set(
                major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, show_offset=False)
            )
            axes.axvline(dates.date2num(tracks._end), color=style.FAINT, linewidth=0.8, linestyle=":")
            entries |= {label: one for one, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(
        list(entries.values()),
        list(entries),
        loc="outside lower center",
        ncols=4,
        title=f"Data up to {tracks._end}",
    )
    return figure


def _draw_counts(axes: Axes, track: Track, ahead: list[Paths], since: np.datetime64, log: bool) -> None:
    (observed,) = (one for one in track._problem.observations if one.output == ahead[0].target)
    shown, odd = observed.dates >= since, track.irregularities
    wild = shown & np.isin(
        observed.dates, odd["date"][(odd["kind"] == "outlier") & (odd["output"] == observed.output)]
    )
    axes.plot(
        observed.dates[shown],
        observed.values[shown],
        "o",
        color=style.INK,
        markersize=2.5,
        label="data",
        clip_on=log,
    )
    if wild.any():
        axes.plot(
            observed.dates[wild],
            observed.values[wild],
            "x",
            color=style.COLOURS[1],
            ms=7,
            label="outlier",
            clip_on=log,
        )
    for one, colour in zip(ahead, style.COLOURS, strict=False):
        middle, *edges = np.quantile(one.values, [0.5, 0.025, 0.975, 0.25, 0.75], axis=1)
        for lower, upper in (edges[:2], edges[2:]):
            if len(middle) > 1:
                axes.fill_between(one.dates, lower, upper, color=colour, alpha=_BAND, linewidth=0)
            else:
                axes.vlines(one.dates, lower, upper, color=colour, alpha=_BAND, linewidth=6)
        name = one.scenario if len(ahead) > 1 else "forecast"
        axes.plot(
            one.dates, middle, color=colour, marker="o" * (len(middle) == 1), label=f"{name}, 50% and 95%"
        )
    if log:
        axes.set_yscale("log", nonpositive="mask")
    elif axes.dataLim.y0 >= 0:
        axes.set_ylim(bottom=0)
    axes.grid(axis="y")
    style.number_ticks(axes.yaxis, 4)


def _draw_rt(axes: Axes, found: tuple[Any, Any] | None) -> None:
    axes.axhline(1, color=style.INK, linewidth=0.8, linestyle=":")
    if found is not None:
        days, (middle, lower, upper) = found
        axes.plot(days, middle, color=_RT_COLOUR, linewidth=1.2, label="Rt, filtered, 95%")
        axes.fill_between(days, lower, upper, color=_RT_COLOUR, alpha=_BAND, linewidth=0)
    style.number_ticks(axes.yaxis, 3)


@style.styled
def plot_backtest(backtest: Backtest) -> Figure:
    """Draw how often each interval held the value, and the score against that of persistence, for each target.

    Args:
        backtest: What `backtest` returned.

    Returns:
        A matplotlib figure. Its scores are by horizon, and by place if there are several.

    Example:
        >>> figure = rl.plot_backtest(test)
    """
    if not isinstance(backtest, Backtest):
        raise RiskloopError(f"Expected what rl.backtest returns, not {backtest!r:.60}.")
    targets = list(backtest.summary.index)
    splits = ["horizon", *["location"] * ("location" in backtest._scores)]
    figure = style.new_figure(3.5 * (1 + len(splits)), 0.6 + 3.1 * len(targets), "Back-test")
    panels = figure.subplots(len(targets), 1 + len(splits), squeeze=False)
    for row, target in zip(panels, targets, strict=True):
        _draw_calibration(row[0], backtest.calibration.loc[target])
        row[0].set_title(style.plain(target), loc="left", fontweight="bold")
        for axes, split in zip(row[1:], splits, strict=True):
            _draw_scores(axes, backtest.by(split).loc[target].replace(math.inf, math.nan), split)
    return figure


def _draw_calibration(axes: Axes, table: Any) -> None:
    axes.plot([0, 1], [0, 1], color=style.FAINT, linewidth=0.8, linestyle=":")
    named = table.index[np.unique(np.linspace(0, len(table) - 1, 4).round().astype(int))]
    for (horizon, held), colour in zip(
        table.iterrows(), style.colours(len(table), ordered=True), strict=True
    ):
        axes.plot(held.index, held, color=colour, label=f"horizon {horizon}" if horizon in named else None)
    axes.set(xlabel="width of the interval", ylabel="share of values within it", xlim=(0, 1), ylim=(0, 1.02))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(ticker.PercentFormatter(1))
    axes.legend(loc="lower right")


def _draw_scores(axes: Axes, table: Any, split: str) -> None:
    is_place = split == "location"
    table = table.sort_values("relative_wis") if is_place else table
    x = np.arange(len(table)) if is_place else table.index
    scales = {"relative_wis": "natural scale", "relative_log_wis": "log scale"}
    for (column, label), colour in zip(scales.items(), style.COLOURS, strict=False):
        if table[column].notna().any():
            axes.plot(x, table[column], "o" if is_place else "o-", color=colour, label=label)
    axes.axhline(1, color=style.INK, linewidth=0.8, linestyle=":")
    if is_place:
        every = math.ceil(len(table) / 26)
        axes.set_xticks(x[::every], [style.plain(place)[:16] for place in table.index[::every]], rotation=90)
    else:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
        axes.legend(loc="best")
    axes.set(xlabel=split, ylabel="score (persistence = 1)", ylim=(0, 1.1 * axes.get_ylim()[1]))
