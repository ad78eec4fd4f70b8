"""The figures of a report. Labels come from users' files, so none is parsed as mathematics."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from valleys._arrays import Array
from valleys.study.exports import number
from valleys.study.statistics import ALPHA, Comparison
from valleys.study.trial import CHECKPOINTS, SOLVED

Colours = dict[str, tuple[float, float, float, float]]
_COLUMNS = 4


def colours_of(methods: list[str]) -> Colours:
    palette = colormaps["tab10" if len(methods) <= 10 else "tab20"]
    return {method: palette(k % palette.N) for k, method in enumerate(methods)}


def _panels(
    runs: pd.DataFrame, colours: Colours, figure: Figure
) -> Iterator[tuple[Axes, pd.DataFrame]]:
    """Yield a panel and the runs for each function. Errors are drawn as their logarithms."""
    count = runs["function"].nunique()
    columns = min(count, _COLUMNS)
    rows = math.ceil(count / columns)
    top = 0.4 + 0.25 * math.ceil(len(colours) / 4)
    height = 2.0 * rows + top + 0.3
    figure.set_size_inches(11, height)
    figure.subplots_adjust(0.07, 0.5 / height, 0.99, 1 - top / height, wspace=0.33, hspace=0.42)
    for k, (function, group) in enumerate(runs.groupby("function"), 1):
        axes = figure.add_subplot(rows, columns, k)
        axes.set_title(f"F{function}", loc="left", fontsize=10, y=1)
        axes.tick_params(labelsize=8)
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda power, _: number(10**power)))
        yield axes, group
    handles = [Line2D([], [], color=colour, linewidth=4) for colour in colours.values()]
    legend = figure.legend(
        handles, [" " + m for m in colours], loc="upper center", ncols=4, frameon=False
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def _powers(errors: Array) -> Array:
    return np.log10(np.clip(errors, SOLVED, 1e300))


def convergence(runs: pd.DataFrame, colours: Colours) -> Figure:
    figure = Figure()
    for axes, group in _panels(runs, colours, figure):
        for method, own in group.groupby("method"):
            median = np.median(np.stack(own["checkpoints"].tolist()), axis=0)
            axes.plot(CHECKPOINTS, _powers(median), color=colours[str(method)], linewidth=1.3)
        axes.set_xticks([0, 0.5, 1], ["0", "half", "budget"])
    return figure


def box_plots(runs: pd.DataFrame, colours: Colours) -> Figure:
    """Draw the final errors of each method on each function."""
    figure = Figure()
    for axes, group in _panels(runs, colours, figure):
        for position, (method, colour) in enumerate(colours.items()):
            if len(errors := _powers(group.loc[group["method"] == method, "error"].to_numpy())):
                lowest, lower, median, upper, highest = np.percentile(errors, range(0, 101, 25))
                axes.plot([position] * 2, [lowest, highest], color=colour, linewidth=1)
                axes.bar(position, upper - lower, 0.7, lower, color=colour, alpha=0.55)
                axes.plot([position - 0.35, position + 0.35], [median] * 2, color=colour)
        axes.use_sticky_edges = False
        axes.set_xticks([])
    return figure


def critical_difference(found: Comparison, colours: Colours) -> Figure:
    """Draw the mean ranks, with the band in which they do not differ from the control's."""
    figure = Figure(figsize=(8, 1.2 + 0.3 * len(found.ranks)), layout="constrained")
    axes = figure.add_subplot()
    centre = found.ranks[found.control]
    for alpha, gap in found.critical.items():
        shade = 0.12 if alpha == ALPHA else 0.25
        axes.axvspan(centre - gap, centre + gap, color="grey", alpha=shade, label=f"α = {alpha}")
    rows = range(len(found.ranks))
    axes.scatter(found.ranks, rows, 60, [colours[method] for method in found.ranks.index], zorder=3)
    axes.set_yticks(rows, [f"{m}  {rank:.2f}" for m, rank in found.ranks.items()], parse_math=False)
    axes.set(xlim=(0.9, len(rows) + 0.1), ylim=(len(rows) - 0.5, -0.5))
    axes.set_xlabel("mean rank; outside the band, a method differs from the control")
    axes.grid(axis="y", alpha=0.3)
    axes.legend(loc="upper right")
    return figure


def main_effects(effects: dict[str, pd.Series]) -> Figure:
    figure = Figure(figsize=(9, 3), layout="constrained")
    panels = figure.subplots(1, len(effects), sharey=True, squeeze=False)[0]
    for axes, (factor, levels) in zip(panels, effects.items(), strict=True):
        axes.plot([f"{level:g}" for level in levels.index], levels.to_numpy(), "o-")
        axes.set_xlabel(factor)
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("mean rank (lower is better)")
    return figure
