"""The curve between the data points, where the model can be trusted to give it.

A model may hold on to the data's own x, or depend on all of x at once, as a convolution does. So it
gets the data's rows and the new ones together, and must repeat its curve at the former.
"""

import copy
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from valleys._arrays import Array, Indices
from valleys._warnings import suppress_foreign_warnings
from valleys.fitting.data.dataset import Data
from valleys.fitting.data.model import Model
from valleys.fitting.data.predictors import changed, columns_of, row_axis, rows_at

# New ones, in all and in each gap.
_POINTS = 900
_PER_GAP = (2, 24)
_REPEATED = 1e-3  # of the curve's range: how nearly it must come out again, as a solver's would
_POLE = 2.0  # ranges of the data, by which a curve leaves them
_SMALLEST_SERIES = 3


class Grid(NamedTuple):
    """Rows of the data with new ones among them, in order of series and then of x."""

    rows: Indices  # of the data, which each is or follows
    nexts: Indices  # of the data, which each comes before
    parts: Array  # of the way from the one to the other; 0 for a row of the data
    along: Array  # the values of x
    series: Indices
    x: object  # as the model takes it


class Between:
    """Evaluates a fit's model at other x than the data's."""

    def __init__(self, model: Model, data: Data, arguments: Callable[[Array], list[Any]]) -> None:
        """`arguments` turns a point into what the model is called with."""
        self._model = model
        self._data = data
        self._arguments = arguments

    @functools.cached_property
    def axis(self) -> int | None:
        """The axis of y along which x runs, if there is one."""
        if not (predictors := self._data.predictors()):
            return None
        varying = [k for k in range(self._data.y.ndim) if np.ptp(predictors[0], axis=k).any()]
        return varying[0] if len(varying) == 1 else None

    @functools.cached_property
    def columns(self) -> list[Array]:
        """Each numeric part of x, with a value for each place along that axis."""
        data = self._data
        return [] if self.axis is None else columns_of(data.x, (data.y.shape[self.axis],))

    @functools.cached_property
    def main(self) -> int | None:
        """Which of them the curve is a function of, with the others labelling its series."""
        read = [k for k in range(len(self.columns)) if k not in self._data.unread]
        return max(read, key=lambda k: len(np.unique(self.columns[k])), default=None)

    @functools.cached_property
    def series(self) -> Indices:
        others = [
            c for k, c in enumerate(self.columns) if k != self.main and k not in self._data.unread
        ]
        if not others:
            return np.zeros(len(self.columns[0]), np.intp)
        return np.unique(np.column_stack(others), axis=0, return_inverse=True)[1].ravel()

    @property
    def has_series(self) -> bool:
        """Whether the rows fall into curves along one predictor, and are not scattered."""
        return self.main is not None and self.series.max() < len(self.series) / _SMALLEST_SERIES

    def title(self, series: int) -> str:
        """Return the values of the other predictors that label a series."""
        row = int(np.argmax(self.series == series))
        data = self._data
        others = [
            k
            for k, c in enumerate(self.columns)
            if k != self.main and k not in data.unread and np.ptp(c)
        ]
        return ", ".join(f"{data.name_of_predictor(k)} = {self.columns[k][row]:g}" for k in others)

    def grid(self, points: int = _POINTS, by_ratio: bool = False) -> Grid | None:
        """Return about so many `points` among the data, or None if x cannot be refined."""
        if self.main is None or not self.has_series:
            return None
        x = self.columns[self.main]
        series = self.series
        order = np.lexsort([x, series])
        after = np.append(order[1:], order[-1])
        gaps = (x[after] > x[order]) & (series[after] == series[order])
        if not gaps.any():
            return None
        per_gap = min(max(points // gaps.sum(), _PER_GAP[0]), max(_PER_GAP[1], points // 20))
        counts = np.where(gaps, 1 + per_gap, 1)
        rows = order.repeat(counts)
        nexts = after.repeat(counts)
        steps = np.arange(len(rows)) - (counts.cumsum() - counts).repeat(counts)
        # Off the even fractions, at which an alias could pass for the tame curve again.
        parts = np.where(
            steps > 0, (steps + 0.3 * np.sin(7.0 * np.arange(len(rows)))) / counts.repeat(counts), 0
        )
        along = x[rows] + parts * (x[nexts] - x[rows])
        if by_ratio:
            with np.errstate(all="ignore"):
                along = np.where(x[rows] > 0, x[rows] * (x[nexts] / x[rows]) ** parts, along)
        try:
            taken = changed(
                rows_at(self._data.x, len(x), rows), rows.shape, [self.main], lambda _: along
            )
        except (TypeError, ValueError, LookupError):  # an object of the user's own
            return None
        return Grid(rows, nexts, parts, along, series[rows], taken)

    def on(self, x: Array, grid: Grid) -> np.ndarray:
        """Return the curve, with a row for each of the grid's and a column for each response."""
        shape = list(self._data.y.shape)
        shape[self.axis or 0] = len(grid.rows)
        return self.by_rows(self.anywhere(x, grid.x, grid.x).reshape(shape))

    def by_rows(self, values: np.ndarray) -> np.ndarray:
        return np.moveaxis(values, self.axis or 0, 0).reshape(values.shape[self.axis or 0], -1)

    def checked(self, x: Array, grid: Grid, own: np.ndarray) -> np.ndarray | None:
        """Return the curve on the grid, if it repeats its `own` values at the data."""
        try:
            found = self.on(x, grid)
        except Exception:  # it was written for the data's x, and owes us no other
            return None
        old = found[grid.parts == 0]
        expected = self.by_rows(own)[grid.rows[grid.parts == 0]]
        known = np.isfinite(expected)
        repeated = np.abs(old - expected)[known].max() <= _REPEATED * _range(expected[known])
        return found if repeated else None

    def lines(self, grid: Grid, own: np.ndarray) -> np.ndarray:
        """Return straight lines between the curve's `own` values at the data, on the grid."""
        known = self.by_rows(own)
        return np.asarray(
            known[grid.rows] + grid.parts[:, None] * (known[grid.nexts] - known[grid.rows])
        )

    def anywhere(self, x: Array, predictors: object, as_given: object) -> np.ndarray:
        """Return the model's curve for the parameters x at these predictors."""
        other = copy.copy(self._data)
        model = copy.copy(self._model)
        other.x = predictors
        other.given = as_given
        if model.singly and isinstance(predictors, np.ndarray):  # which goes by the rows of y
            other.y = np.empty(predictors.shape[row_axis(self._data.x, len(other.y))])
        with suppress_foreign_warnings(), np.errstate(all="ignore"):
            curve = model.curve(other, self._arguments(x))
        return curve[0] if model.vectorized and curve.ndim > self._data.y.ndim else curve

    @functools.cached_property
    def _usual(self) -> Grid | None:
        return self.grid()

    def aliasing(self, x: Array, own: np.ndarray) -> float:
        """Return how far the curve leaves the straight lines between the data, in a typical gap.

        `own` is the curve at the data. The result is in units of its standard deviation, infinite
        for a pole, and NaN if the model cannot tell. It takes one call of the model.
        """
        if (grid := self._usual) is None or self.axis is None:
            return math.nan

        if (curve := self.checked(x, grid, own)) is None:
            return math.nan
        known = self.by_rows(own)
        new = grid.parts > 0
        squares = np.square(np.abs(curve - self.lines(grid, own))).mean(axis=1)[new]
        measured = self._data.used(self._data.y)
        if np.nanmax(squares, initial=0) > (_POLE * max(_range(measured), _range(known))) ** 2:
            return math.inf
        by_gap = np.sort(
            squares.reshape(-1, len(squares) // len(set(grid.rows[new].tolist()))).mean(axis=1)
        )
        return math.sqrt(by_gap[len(by_gap) // 2] / (np.var(known, axis=0).mean() + 1e-300))


def _range(values: np.ndarray) -> float:
    return float(np.ptp(values.real) + np.ptp(values.imag)) or float(np.abs(values).max())
