"""The picture of a fit. It uses only what the run has evaluated, so the curve has the data's x."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from valleys._arrays import Array
from valleys.fitting.data import Data
from valleys.results.plots import new_figure

_STANDARD_ERRORS = 1.96
_CROWDED = 5000  # points, above which they are drawn small and as pixels


def draw(data: Data | None, residuals: np.ndarray, band: Array | None) -> Figure:
    figure = new_figure((8, 6))
    if data is None or not residuals.size:
        axes = figure.subplots()
        axes.plot(residuals.real.ravel(), ".")
        axes.set(xlabel="index", ylabel="residual")
        return figure
    above, below = figure.subplots(2, 1, sharex=True, height_ratios=[3, 1])
    predictors, y = data.predictors(), data.used(data.y).ravel()
    one_predictor = len(predictors) == 1
    x = data.used(predictors[0]).ravel() if one_predictor else np.arange(len(y), dtype=float)
    misfit = data.unweighted(residuals.ravel())
    widths = (
        np.zeros(len(y), y.dtype)
        if band is None
        else _STANDARD_ERRORS * data.unweighted(band.view(y.dtype))
    )
    dots: Any = {"markersize": 1, "rasterized": True} if len(y) > _CROWDED else {"markersize": 4}
    for k, (label, rows, part) in enumerate(_series(data, x)):
        colour, curve, width = f"C{k}", part(y - misfit)[rows], np.abs(part(widths))[rows]
        above.plot(
            x[rows], part(y)[rows], "o", color=colour, alpha=0.6, label=f"data{label}", **dots
        )
        if data.sigma is not None and len(y) <= _CROWDED:
            errors = data.used(data.sigma).ravel()[rows]
            above.errorbar(x[rows], part(y)[rows], errors, fmt="none", color=colour, alpha=0.4)
        line = "k" if label == "" else colour
        above.plot(x[rows], curve, color=line, label=None if k else "fit")
        shade: Any = {
            "color": line,
            "alpha": 0.2,
            "linewidth": 0,
            "label": None if k else "95 % confidence",
        }
        above.fill_between(x[rows], curve - width, curve + width, **shade)
        below.plot(x[rows], part(residuals.ravel())[rows], "o", color=colour, alpha=0.6, **dots)
    below.axhline(0, color="k", linewidth=0.8)
    below.set_xlabel(data.labels[0] if one_predictor else "row", parse_math=False)
    below.set_ylabel("residual" if data.sigma is None else "residual / σ")
    above.set_ylabel(data.labels[1], parse_math=False)
    above.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=4)
    return figure


def _series(data: Data, x: Array) -> Iterator[tuple[str, np.ndarray, Callable[..., Any]]]:
    """Each response, and each part of a complex one: its label, rows in order of x, and part."""
    shape = data.y.shape
    response: Any = np.zeros(shape, dtype=int)
    if len(shape) == 2 and len(data.predictors()) == 1:
        response = np.indices(shape)[int(shape[1] < shape[0])]
    response = data.used(response).ravel()
    parts: Any = (
        {", real": np.real, ", imaginary": np.imag} if data.y.dtype.kind == "c" else {"": np.real}
    )
    for number in np.unique(response):
        rows = np.flatnonzero(response == number)
        for name, part in parts.items():
            yield (
                f"{f' {number}' if response.any() else ''}{name}",
                rows[x[rows].argsort(kind="stable")],
                part,
            )
