"""The picture of a result. It uses only what the run has already evaluated."""

import os
import sys
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from valleys._arrays import Array
from valleys.files.writing import replacing
from valleys.problem.space import Space

_BEST = {"color": "#d62728", "label": "best found", "zorder": 4}
_OTHER = {"color": "#f2a900", "label": "other valleys", "zorder": 3}
_MOST_TICKS = 20
_PIXELS = 150  # along each side of a landscape
_BLENDED = 8  # evaluations that colour each of them
_SHOWN_SCALES = 10  # of a variable without limits, on each side of its centre


def draw(
    space: Space,
    history: Array,
    nfev: int,
    optima: Array,
    depths: Array,
    landscape: tuple[Array, Array] | None,
) -> Figure:
    """Draw the convergence beside the optima. `depths` has each one's value, and 1 for the best."""
    figure = new_figure((10, 4))
    left, right = figure.subplots(1, 2)
    _convergence(left, history, nfev)
    groups = [(depths[:, 1] == flag, style) for flag, style in ((1, _BEST), (0, _OTHER))]
    groups = [(rows, style) for rows, style in groups if rows.any()]
    if landscape is not None and np.isfinite(landscape[1]).any():
        _landscape(right, space, *landscape)
        up = optima[:, space.free[1]] if space.dim == 2 else depths[:, 0]
        for rows, style in groups:
            across = optima[rows, space.free[0]]
            right.scatter(across, up[rows], 110, marker="*", edgecolor="w", clip_on=False, **style)
    elif space.dim:
        for rows, style in groups:
            lines = right.plot(space.encode(optima[rows]).T, marker=".", alpha=0.7, **style)
            for line in lines[1:]:
                line.set_label("_")
        ticks = range(0, space.dim, -(-space.dim // _MOST_TICKS))
        right.set_xticks(ticks, [space.label(space.free[k]) for k in ticks], parse_math=False)
        for k, index in enumerate(space.free.tolist() if len(optima) else []):
            if choice := space.choices.get(index):
                place = k, space.encode(optima[:1])[0, k]
                right.annotate(f" {choice.options[int(optima[0, index])]}", place, parse_math=False)
        if space.names and space.dim > 5:
            right.tick_params("x", labelrotation=90)
        right.set_yticks([0, 1], ["low", "high"])
    right.set_title(f"Optima: {len(optima)}", loc="left")
    if groups and space.dim:
        right.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)
    return figure


class _ShownOnce(Figure):
    """A figure that a notebook shows as a cell's value, and not again as an open figure."""

    def _repr_mimebundle_(self, **_: object) -> None:
        from matplotlib import pyplot

        if "inline" in pyplot.get_backend():
            pyplot.close(self)


def new_figure(size: tuple[float, float]) -> Figure:
    """Make a figure, through pyplot only where that is in use, so that scripts need no display."""
    if "matplotlib.pyplot" in sys.modules or "ipykernel" in sys.modules:
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout="constrained", FigureClass=_ShownOnce)
    return Figure(figsize=size, layout="constrained")


def _convergence(axes: Axes, history: Array, nfev: int) -> None:
    axes.set_title("Convergence", loc="left")
    axes.set(xlabel="evaluations", ylabel="best value")
    if len(history):
        counts, values = np.vstack([history, [nfev, history[-1, 1]]]).T
        axes.step(np.maximum(counts, 1), values, where="post")
        axes.set_xscale("log")
        if 0 <= 100 * values.min() < values.max():
            axes.set_yscale("log")


def _name_options(axis: Axis, space: Space, index: int) -> None:
    """Label an axis with a choice's options, if its variable is one."""
    if choice := space.choices.get(index):
        ticks = range(0, len(choice.options), -(-len(choice.options) // _MOST_TICKS))
        axis.set_ticks(ticks, [str(choice.options[k]) for k in ticks], parse_math=False)


def _shown_range(space: Space, axis: int) -> tuple[float, float]:
    """Return a variable's bounds, or some scales around its centre if it has none."""
    reach = _SHOWN_SCALES * space.scale[axis] if space.warped[axis] else np.inf
    return max(space.low[axis], space.centre[axis] - reach), min(
        space.high[axis], space.centre[axis] + reach
    )


def _landscape(axes: Axes, space: Space, points: Array, values: Array) -> None:
    """Draw the values seen, over one variable or as colours over two."""
    across = space.free[0]
    axes.set_xlabel(space.label(across), parse_math=False)
    axes.set_xscale("log" if space.log[across] else "linear")
    axes.set_xlim(*_shown_range(space, across))
    _name_options(axes.xaxis, space, across)
    if space.dim == 1:
        axes.plot(points[:, across], values, ".", markersize=3)
        axes.set_ylabel("value")
        return
    up = space.free[1]
    axes.set_ylabel(space.label(up), parse_math=False)
    axes.set_yscale("log" if space.log[up] else "linear")
    axes.set_ylim(*_shown_range(space, up))
    _name_options(axes.yaxis, space, up)
    # Coloured by rank, so that a wall does not wash out the valleys.
    is_usable = np.isfinite(values)
    levels, usable_ranks = np.unique(values[is_usable], return_inverse=True)
    ranks = np.full(len(values), np.nan)
    ranks[is_usable] = usable_ranks
    axes.set_facecolor("0.85")  # It shows where points have failed or are infeasible.
    mesh = axes.pcolormesh(*_filled(space, points, ranks), shading="flat", rasterized=True)
    ticks = np.unique(np.linspace(0, usable_ranks.max(), 5).astype(int))
    bar = axes.figure.colorbar(mesh, ax=axes, label="value")
    bar.set_ticks(ticks.tolist(), labels=[f"{value:.3g}" for value in levels[ticks]])


def _filled(space: Space, points: Array, heights: Array) -> tuple[Array, Array, Array]:
    """Return the edges of a grid, and in each cell the weighted mean of the nearest heights."""
    edges = []
    for axis in space.free.tolist():
        spacing = np.geomspace if space.log[axis] else np.linspace
        edges.append(spacing(*_shown_range(space, axis), _PIXELS + 1))
    centres = np.tile(space.low, (_PIXELS**2, 1))
    grids = np.meshgrid(*((edge[1:] + edge[:-1]) / 2 for edge in edges))
    centres[:, space.free] = np.column_stack([grid.ravel() for grid in grids])
    lattice = space.lattice
    tree = lattice.tree(lattice.snap(space.encode(points)))
    nearest = range(1, min(_BLENDED, len(points)) + 1)
    distances, rows = tree.query(lattice.wrapped(lattice.snap(space.encode(centres))), nearest)
    weights = ~np.isnan(heights[rows]) / (distances + 1e-9) ** 2
    with np.errstate(invalid="ignore"):
        means = (weights * np.nan_to_num(heights[rows])).sum(axis=1) / weights.sum(axis=1)
    means[np.isnan(heights[rows[:, 0]])] = np.nan
    return edges[0], edges[1], means.reshape(_PIXELS, _PIXELS)


def save(figure: Figure, path: str | os.PathLike[str], dpi: int) -> None:
    """Save a picture, leaving an earlier one whole if that fails."""
    # An open file has no name to replace, and Matplotlib adds an ending to a name without one.
    if not (isinstance(path, str | os.PathLike) and Path(path).suffix):
        figure.savefig(path, dpi=dpi)
        return
    with replacing(path) as draft:
        figure.savefig(draft, dpi=dpi)
