"""The picture of a fit, or of several."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from valleys._arrays import Array
from valleys.fitting.between import Between, Grid
from valleys.fitting.data import Data
from valleys.fitting.inference.propagation import propagate
from valleys.fitting.model import Misfit
from valleys.results.plots import new_figure, save

if TYPE_CHECKING:
    from valleys.fitting.result import Fit

# Points, above which they are pixels; and up to which they have bars.
_CROWDED = 5000
_BARRED = 400
_DECADES = 2
_STRAIGHT = 1e-5  # of the curve's range: with less between the data, their own x will do
_MOST_LABELLED = 12
_ACROSS = 3


@dataclass
class _Series:
    label: str
    x: Array
    y: np.ndarray
    sigma: Array | None
    sigma_x: Array | None
    residuals: np.ndarray
    along: Array  # the x of the curve
    curve: np.ndarray
    width: np.ndarray | None  # of its band, on each side


def draw(fits: Mapping[str, "Fit"], path: str | os.PathLike[str] | None, ax: Axes | None) -> Figure:
    drawn = {label: fit for label, fit in fits.items() if fit.residuals.size}
    first = next(iter(drawn.values()), None)
    misfit = first._problem.get().source if first else None
    figure: Any = new_figure((7, 5.5)) if ax is None else ax.get_figure(root=True)
    if isinstance(misfit, Misfit):
        panels = figure.subplots(2, 1, height_ratios=[3, 1]) if ax is None else (ax, None)
        _curves(drawn, misfit, *panels)
    else:
        axes = figure.subplots() if ax is None else ax
        axes.plot(first.residuals.real.ravel() if first else [], ".")
        axes.set(xlabel="index", ylabel="residual")
    if path is not None:
        save(figure, path, dpi=200)
    return figure


def draw_measured(
    curves: Mapping[str, Data], misses: Mapping[str, Array], path: str | os.PathLike[str] | None
) -> Figure:
    """A pair of panels for each curve, which is known only where it was measured."""
    across = min(len(curves), _ACROSS)
    down = -(-len(curves) // across)
    figure = new_figure((2 + 5 * across, 5.5 * down))
    grid = figure.add_gridspec(2 * down, across, height_ratios=[3, 1] * down)
    for k, (name, data) in enumerate(curves.items()):
        above = figure.add_subplot(grid[2 * (k // across), k % across])
        below = figure.add_subplot(grid[2 * (k // across) + 1, k % across], sharex=above)
        miss = misses.get(name, math.nan * data.y)
        order = data.x.argsort(kind="stable")
        residuals = miss if data.sigma is None else miss / data.sigma
        one = _Series(
            name,
            data.x,
            data.y,
            data.sigma,
            None,
            residuals,
            data.x[order],
            (data.y - miss)[order],
            None,
        )
        dots: Any = {"markersize": 3.5, "color": "C0", "alpha": 0.7}
        _along_x(above, one, dots | {"label": "data"}, len(data.x), alone=True)
        below.plot(data.x, residuals, "o", **dots)
        below.axhline(0, color="k", linewidth=0.8)
        above.tick_params(labelbottom=False)
        above.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderpad=0)
        above.set_title(name, loc="left", parse_math=False)
        above.set_ylabel(data.labels[1], parse_math=False)
        below.set_xlabel(data.labels[0], parse_math=False)
        below.set_ylabel("residual" if data.sigma is None else "residual / σ")
        if scale := _scale(data.x):
            below.set_xscale(**scale)
    if path is not None:
        save(figure, path, dpi=200)
    return figure


def _curves(fits: Mapping[str, "Fit"], misfit: Misfit, above: Axes, below: Axes | None) -> None:
    data = misfit.data
    between = Between(misfit)
    main = between.main if between.has_series else None
    scale = {} if main is None else _scale(between.columns[main])
    series = [one for name, fit in fits.items() for one in _series(name, fit, bool(scale))]
    plane = data.y.dtype.kind == "c"
    count = sum(len(one.x) for one in series)
    dots: Any = {"markersize": 1, "rasterized": True} if count > _CROWDED else {"markersize": 3.5}
    for k, one in enumerate(series):
        colour = f"C{k % 10}" if len(series) > 1 or below else None
        style = dots | {"color": colour, "alpha": 0.7, "label": one.label or "data"}
        colour = (_on_the_plane if plane else _along_x)(
            above, one, style, count, len(series) == 1 and bool(below)
        )
        for part, marker in ((np.real, "o"), (np.imag, "x"))[: 1 + plane] if below else ():
            assert below is not None
            below.plot(one.x, part(one.residuals), marker, color=colour, alpha=0.7, **dots)
    names = data.labels[0] if main is None else data.name_of_predictor(main)
    across = "row" if main is None else names
    up = data.labels[1]
    if plane:
        above.set_aspect("equal", adjustable="datalim")
        above.set_xlabel(f"{up}, real part", parse_math=False)
    elif below:
        above.sharex(below)
        above.tick_params(labelbottom=False)
    above.set_ylabel(f"{up}, imaginary part" if plane else up, parse_math=False)
    if (lowest := below or (None if plane else above)) is not None:
        lowest.set_xlabel(across, parse_math=False)
        if scale:
            lowest.set_xscale(**scale)
        if "linthresh" in scale:
            lowest.set_xlim(-0.3 * scale["linthresh"], 1.6 * max(one.x.max() for one in series))
    if below:
        below.axhline(0, color="k", linewidth=0.8)
        weighted = data.deviations() is not None
        poisson = next(iter(fits.values()))._problem.get().manner.loss.name == "poisson"
        below.set_ylabel(
            "deviance residual" if poisson else "residual / σ" if weighted else "residual"
        )
    if len(series) <= _MOST_LABELLED:
        legend = above.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=6)
        for text in legend.get_texts():
            text.set_parse_math(False)


def _along_x(axes: Axes, one: _Series, style: dict[str, Any], count: int, alone: bool) -> Any:
    colour = axes.plot(one.x, one.y, "o", **style)[0].get_color()
    line = "k" if alone else colour
    axes.plot(one.along, one.curve, color=line, linewidth=1.3, label="fit" if alone else None)
    if one.width is not None and np.isfinite(one.width).any():
        low = one.curve - one.width
        high = one.curve + one.width
        label = "95 % confidence"
        axes.autoscale_view()
        limits = np.array(axes.get_ylim())
        reach = limits + np.ptp(limits) * np.array(
            [-0.5, 0.5]
        )  # a wide band must not crush the data
        shade: Any = {"color": line, "alpha": 0.18, "linewidth": 0}
        axes.fill_between(
            one.along,
            low.clip(min(reach[0], low.max())),
            high.clip(None, max(reach[1], high.min())),
            label=label if alone else None,
            **shade,
        )
    if one.sigma is not None and count <= _BARRED:
        axes.errorbar(one.x, one.y, one.sigma, one.sigma_x, "none", ecolor=colour, elinewidth=0.8)
    return colour


def _on_the_plane(axes: Axes, one: _Series, style: dict[str, Any], count: int, alone: bool) -> Any:
    colour = axes.plot(one.y.real, one.y.imag, "o", **style)[0].get_color()
    line: Any = {"color": "k", "label": "fit"} if alone else {"color": colour}
    axes.plot(one.curve.real, one.curve.imag, linewidth=1.3, **line)
    if one.sigma is not None and count <= _BARRED:
        axes.errorbar(
            one.y.real, one.y.imag, one.sigma, one.sigma, "none", ecolor=colour, elinewidth=0.8
        )
    return colour


def _scale(x: Array) -> dict[str, Any]:
    """Logarithmic if x spans decades and is spaced so. A blank at 0 gets a linear stretch."""
    positive = np.unique(x[x > 0])
    if np.nanmin(x) < 0 or len(positive) < 3 or positive[-1] < 10**_DECADES * positive[0]:
        return {}
    if np.median(positive) > positive[-1] / 8:
        return {}
    return (
        {"value": "symlog", "linthresh": positive[0], "linscale": 0.5}
        if (x == 0).any()
        else {"value": "log"}
    )


def _series(name: str, fit: "Fit", by_ratio: bool) -> Iterator[_Series]:
    """Each response, and each group that the other predictors label."""
    problem = fit._problem.get()
    misfit = getattr(problem.source, "plain", problem.source)
    assert isinstance(misfit, Misfit)
    data = misfit.data
    between = Between(misfit)
    own = between.anywhere(fit.x, data.x, data.given)
    residuals = np.full(data.y.shape, np.nan, data.y.dtype)
    own = np.broadcast_to(own, data.y.shape) if own.size == 1 else own.reshape(data.y.shape)
    residuals[... if data.kept is None else data.kept] = fit.residuals
    regular = between.has_series

    def by_rows(values: np.ndarray) -> np.ndarray:
        if not regular:
            return values.reshape(-1, 1)
        return np.moveaxis(values, between.axis or 0, 0).reshape(len(between.series), -1)

    x = between.columns[between.main or 0] if regular else np.arange(own.size, dtype=float)
    labels = between.series if regular else np.zeros(own.size, np.intp)
    grid = _finer_grid(between, fit.x, own, by_ratio) if regular else None

    def curve_at(point: Array) -> np.ndarray:
        if grid:
            return between.on(point, grid)
        return by_rows(
            np.broadcast_to(
                between.anywhere(point, data.x, data.given).reshape(-1), own.size
            ).reshape(own.shape)
        )

    curve = curve_at(fit.x)
    width = None
    if fit._spread and data.y.dtype.kind != "c":
        width = (
            fit._spread.quantile(0.95) * propagate(curve_at, fit.x, fit._spread, problem.space)[1]
        )
    sigma = (
        np.sqrt(np.maximum(data.y, 1))
        if problem.manner.loss.name == "poisson"
        else data.deviations()
    )
    sigma_x = (
        None
        if data.sigma_x is None or not regular
        else data.sigma_x.reshape(-1, len(x))[between.main]
    )
    along, of_curve = (grid.along, grid.series) if grid else (x, labels)
    for label in np.unique(labels).tolist():
        for column, (y, left) in enumerate(
            zip(by_rows(data.y).T, by_rows(residuals).T, strict=True)
        ):
            rows = np.flatnonzero((labels == label) & np.isfinite(left))
            dense = np.flatnonzero(of_curve == label)
            dense = dense[along[dense].argsort(kind="stable")]
            parts = (
                name,
                between.title(label) if regular else "",
                f"response {column}" * (curve.shape[1] > 1),
            )
            yield _Series(
                ", ".join(part for part in parts if part),
                x[rows],
                y[rows],
                None if sigma is None else by_rows(sigma)[rows, column],
                None if sigma_x is None else sigma_x[rows],
                left[rows],
                along[dense],
                curve[dense, column],
                None if width is None else width[dense, column],
            )


def _finer_grid(between: Between, x: Array, own: np.ndarray, by_ratio: bool) -> Grid | None:
    """None if the model cannot be trusted on one, or is straight between the data anyway."""
    grid = between.grid(by_ratio=by_ratio)
    if grid is None or (curve := between.checked(x, grid, own)) is None:
        return None
    bend = np.nanmax(np.abs(curve - between.lines(grid, own)))
    return grid if bend > _STRAIGHT * np.nanmax(np.abs(curve - np.nanmean(curve))) else None
