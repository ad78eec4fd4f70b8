"""Draws a fit, or several: the data with their curves, and the residuals below them."""

import math
import os
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from valleys._arrays import Array
from valleys.files.text import harmless
from valleys.fitting.costs.curve import CurveCost
from valleys.fitting.data.dataset import Data
from valleys.fitting.report.series import Drawn, Series, between_of, series_of
from valleys.results.plots import new_figure, save

_CROWDED = 5000  # points, above which they are pixels
_BARRED = 400  # points, up to which they have error bars
_DECADES = 2  # that an axis must span to be logarithmic
_MOST_TOGETHER = 8  # groups on one pair of axes
_MOST_LABELLED = 12  # series in a legend
_LEGEND_WIDTH = 72  # characters, where each entry's handle counts as 7
_MOST_COLUMNS = 12  # of panels, as on a plate of 96 wells
_CURVES_ACROSS = 3
_DPI = 200

Path = str | os.PathLike[str] | None
Scale = dict[str, Any]  # the arguments of `set_xscale`, or none for a linear axis


def draw(fits: Mapping[str, Drawn], path: Path, ax: Axes | None) -> Figure:
    """Draw fits by their labels, into a new figure or into `ax`, and save it to `path`."""
    first = next(iter(fits.values()), None)
    if first and first.problem.settings.loss.name == "likelihood":
        raise ValueError("a likelihood has no curve and no residuals to draw; plot its density")
    has_curves = first and first.residuals.size and isinstance(first.problem.cost, CurveCost)
    figure: Any
    if has_curves and ax is None and len(fits) > _MOST_TOGETHER:
        figure = _panels(_Picture(fits))
    else:
        figure = new_figure((7, 5.5)) if ax is None else ax.get_figure(root=True)
        if has_curves and ax is None:
            _together(_Picture(fits), *figure.subplots(2, 1, height_ratios=[3, 1]))
        elif has_curves and ax is not None:
            _together(_Picture(fits), ax, None)
        else:
            axes = figure.subplots() if ax is None else ax
            axes.plot(first.residuals.real.ravel() if first else [], ".")
            axes.set(xlabel="index", ylabel="residual")
    if path is not None:
        save(figure, path, dpi=_DPI)
    return figure


def draw_measured(curves: Mapping[str, Data], misses: Mapping[str, Array], path: Path) -> Figure:
    """Draw a pair of panels for each curve, which is known only where it was measured."""
    across = min(len(curves), _CURVES_ACROSS)
    down = math.ceil(len(curves) / across)
    figure = new_figure((2 + 5 * across, 5.5 * down))
    grid = figure.add_gridspec(2 * down, across, height_ratios=[3, 1] * down)
    for place, (name, data) in enumerate(curves.items()):
        row, column = divmod(place, across)
        above = figure.add_subplot(grid[2 * row, column])
        below = figure.add_subplot(grid[2 * row + 1, column], sharex=above)
        miss = misses.get(name, math.nan * data.y)
        order = data.x.argsort(kind="stable")
        one = Series(
            label="",
            x=data.x,
            y=data.y,
            residuals=miss if data.sigma is None else miss / data.sigma,
            along=data.x[order],
            curve=(data.y - miss)[order],
            sigma=data.sigma,
        )
        _set_y_scale(above, [one])
        _draw_series(above, one, "C0", len(data.x), alone=True)
        _draw_residuals(below, one, "C0", len(data.x))
        above.tick_params(labelbottom=False)
        above.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderpad=0)
        above.set_title(harmless(name), loc="left", parse_math=False)
        above.set_ylabel(harmless(data.labels[1]), parse_math=False)
        below.set_xlabel(harmless(data.labels[0]), parse_math=False)
        below.set_ylabel("residual" if data.sigma is None else "residual / σ")
        _set_x_scale(below, _scale_for(data.x), [one])
    if path is not None:
        save(figure, path, dpi=_DPI)
    return figure


class _Picture:
    """The series of each fit, with the names and the scale of their axes."""

    def __init__(self, fits: Mapping[str, Drawn]) -> None:
        betweens = {label: between_of(fit) for label, fit in fits.items()}
        problem = next(iter(fits.values())).problem
        between = next(iter(betweens.values()))
        data = problem.data
        assert data is not None
        main = between.main if between.has_series else None
        self.x_scale = {} if main is None else _scale_for(between.columns[main])
        self.groups = {
            label: list(series_of(label, fit, betweens[label], bool(self.x_scale)))
            for label, fit in fits.items()
        }
        self.series = [one for group in self.groups.values() for one in group]
        self.is_complex = data.y.dtype.kind == "c"
        self.predictor = "row" if main is None else harmless(data.name_of_predictor(main))
        response = harmless(data.labels[1])
        self.across = f"{response}, real part" if self.is_complex else self.predictor
        self.up = f"{response}, imaginary part" if self.is_complex else response
        self.residual = "residual" if data.deviations() is None else "residual / σ"
        if problem.settings.loss.name == "poisson":
            self.residual = "deviance residual"


def _together(picture: _Picture, above: Axes, below: Axes | None) -> None:
    """Draw all series on one pair of axes, each in its colour."""
    series = picture.series
    count = sum(len(one.x) for one in series)
    is_alone = len(series) == 1 and below is not None
    _set_y_scale(above, series)
    entries = []
    for place, one in enumerate(series):
        # On the user's own axes, a single series takes the next colour of their cycle.
        colour = f"C{place % 10}" if len(series) > 1 or below else None
        dots = _draw_series(above, one, colour, count, is_alone)
        entries.append((dots, one.label or "data"))
        if below:
            _draw_residuals(below, one, dots.get_color(), count)
    above.set_ylabel(picture.up, parse_math=False)
    if picture.is_complex:
        above.set_aspect("equal", adjustable="datalim")
    if below and not picture.is_complex:
        above.sharex(below)
        above.tick_params(labelbottom=False)
    else:
        above.set_xlabel(picture.across, parse_math=False)
    if below:
        below.set_xlabel(picture.predictor, parse_math=False)
        below.set_ylabel(picture.residual)
        _set_x_scale(below, picture.x_scale, series)
    elif not picture.is_complex:
        _set_x_scale(above, picture.x_scale, series)
    if len(series) == 1:
        entries = list(zip(*above.get_legend_handles_labels(), strict=True))  # type: ignore[arg-type]
    if len(series) <= _MOST_LABELLED:
        _add_legend(above, entries)


def _panels(picture: _Picture) -> Figure:
    """Draw a small panel for each group, all on the same scales."""
    count = len(picture.groups)
    across = min(math.ceil(math.sqrt(1.5 * count)), _MOST_COLUMNS)
    down = math.ceil(count / across)
    figure = new_figure((1 + 1.5 * across, 0.8 + 1.3 * down))
    grid = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    _set_y_scale(grid[0], picture.series)
    for axes, (label, series) in zip(grid, picture.groups.items(), strict=False):
        for place, one in enumerate(series):
            _draw_series(axes, one, f"C{place % 10}", _BARRED, alone=False)
        title = textwrap.fill(harmless(label), 22, max_lines=2, placeholder="…")
        axes.set_title(title, fontsize=8, pad=2, parse_math=False)
        axes.tick_params(labelsize=7)
    for place in range(count, len(grid)):
        grid[place].set_visible(False)
        grid[place - across].tick_params(labelbottom=True)
    if not picture.is_complex:
        _set_x_scale(grid[0], picture.x_scale, picture.series)
    figure.supxlabel(picture.across, fontsize=10, parse_math=False)
    figure.supylabel(picture.up, fontsize=10, parse_math=False)
    return figure


def _add_legend(axes: Axes, entries: list[tuple[Line2D, str]]) -> None:
    """Put a legend above the axes, in as many columns as its longest label allows."""
    labels = [textwrap.fill(harmless(label), _LEGEND_WIDTH - 7) for _, label in entries]
    columns = max(1, _LEGEND_WIDTH // (7 + max(map(len, labels))))
    handles = [handle for handle, _ in entries]
    # Matplotlib would drop a label that starts with "_", so the text is set afterwards.
    blanks = ["x"] * len(handles)
    style: Any = {"loc": "lower left", "bbox_to_anchor": (0, 1), "frameon": False}
    legend = axes.legend(handles, blanks, ncols=columns, **style)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)


def _dots(count: int) -> dict[str, Any]:
    if count > _CROWDED:
        return {"markersize": 1, "alpha": 0.7, "rasterized": True}
    return {"markersize": 3.5, "alpha": 0.7}


def _draw_series(axes: Axes, one: Series, colour: Any, count: int, alone: bool) -> Line2D:
    """Draw the points and the curve, in the complex plane if need be, and return the points.

    `count` is the number of points on these axes. A series that is `alone` gets a black curve.
    """
    is_complex = one.y.dtype.kind == "c"
    points = (one.y.real, one.y.imag) if is_complex else (one.x, one.y)
    curve = (one.curve.real, one.curve.imag) if is_complex else (one.along, one.curve)
    (dots,) = axes.plot(*points, "o", color=colour, label=one.label or "data", **_dots(count))
    line = "k" if alone else dots.get_color()
    axes.plot(*curve, color=line, linewidth=1.3, label="fit" if alone else None)
    if one.width is not None and np.isfinite(one.width).any():
        _draw_band(axes, one, one.width, line, "95 % confidence" if alone else None)
    if one.sigma is not None and count <= _BARRED:
        across = one.sigma if is_complex else one.sigma_x
        bars: Any = {"fmt": "none", "ecolor": dots.get_color(), "elinewidth": 0.8}
        axes.errorbar(points[0], points[1], yerr=one.sigma, xerr=across, **bars)
    return dots


def _draw_band(axes: Axes, one: Series, width: Array, colour: Any, label: str | None) -> None:
    """Shade the band, as far as it can go without crushing the data."""
    low = one.curve - width
    high = one.curve + width
    margin = np.ptp(one.y) / 2
    floor = one.y.min() / 3 if axes.get_yscale() == "log" else min(one.y.min() - margin, low.max())
    ceiling = max(one.y.max() + margin, high.min())
    shade: Any = {"color": colour, "alpha": 0.18, "linewidth": 0}
    axes.fill_between(one.along, low.clip(floor), high.clip(floor, ceiling), label=label, **shade)


def _draw_residuals(axes: Axes, one: Series, colour: Any, count: int) -> None:
    axes.plot(one.x, one.residuals.real, "o", color=colour, **_dots(count))
    if one.residuals.dtype.kind == "c":
        axes.plot(one.x, one.residuals.imag, "x", color=colour, **_dots(count))
    axes.axhline(0, color="k", linewidth=0.8)


def _scale_for(values: Array) -> Scale:
    """Choose a logarithmic scale for values that span decades and are spaced so.

    A zero, as of a blank or an empty bin, gets a linear stretch.
    """
    positive = np.unique(values[values > 0])
    if np.nanmin(values) < 0 or len(positive) < 3 or positive[-1] < 10**_DECADES * positive[0]:
        return {}
    if np.median(positive) > positive[-1] / 8:
        return {}
    if (values == 0).any():
        return {"value": "symlog", "linthresh": positive[0], "linscale": 0.5}
    return {"value": "log"}


def _set_x_scale(axes: Axes, scale: Scale, series: list[Series]) -> None:
    if scale:
        axes.set_xscale(**scale)
    if "linthresh" in scale:
        axes.set_xlim(-0.3 * scale["linthresh"], 1.6 * max(one.x.max() for one in series))


def _set_y_scale(axes: Axes, series: list[Series]) -> None:
    y = np.concatenate([one.y for one in series])
    is_positive = y.dtype.kind != "c" and not any((one.curve < 0).any() for one in series)
    if is_positive and (scale := _scale_for(y)):
        axes.set_yscale(**scale)
        # A curve that falls far below the data must not stretch the axis.
        linear = scale.get("linthresh")
        axes.set_ylim(-0.3 * linear if linear else y.min() / 2, 2 * y.max())
