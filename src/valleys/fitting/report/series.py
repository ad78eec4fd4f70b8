"""What there is to draw of a fit: each series of its data, with the curve and its band."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from valleys._arrays import Array
from valleys.fitting.costs.between import Between, Grid
from valleys.fitting.costs.curve import CurveCost
from valleys.fitting.costs.orthogonal import OrthogonalCost
from valleys.fitting.costs.problem import FitProblem
from valleys.fitting.data.model import ignores
from valleys.fitting.inference.covariance import Covariance
from valleys.fitting.inference.propagation import propagate

_STRAIGHT = 1e-5  # of the curve's range: with less between the data, their own x will do


class Drawn(NamedTuple):
    """The numbers of a fit that its picture needs."""

    problem: FitProblem
    x: Array
    residuals: np.ndarray
    covariance: Covariance | None


@dataclass(kw_only=True)
class Series:
    """Points that belong on one curve."""

    label: str
    x: Array
    y: np.ndarray
    residuals: np.ndarray
    along: Array  # the x of the curve
    curve: np.ndarray
    sigma: Array | None = None
    sigma_x: Array | None = None
    width: np.ndarray | None = None  # of its band, on each side


def between_of(fit: Drawn) -> Between:
    """Return what evaluates the curve, with the columns of x that it does not read set aside."""
    cost = fit.problem.cost
    cost = cost.plain if isinstance(cost, OrthogonalCost) else cost
    assert isinstance(cost, CurveCost)
    count = len(cost.between.columns)
    if count <= 1 or cost.between.has_series:
        return cost.between
    data = copy.copy(cost.data)
    values = [cost.arguments(fit.x)]
    unread = [k for k in range(count) if k in data.unread or ignores(cost.model, data, [k], values)]
    data.unread = unread if len(unread) < count else data.unread
    return Between(cost.model, data, cost.arguments)


def series_of(name: str, fit: Drawn, between: Between, by_ratio: bool) -> Iterator[Series]:
    """Yield each response, and each group of rows that the other predictors label.

    Data that do not fall into curves along one predictor are one series over their rows. With
    `by_ratio`, the curve's points suit a logarithmic x.
    """
    data = fit.problem.data
    assert data is not None
    shape = data.y.shape

    def at_the_data(point: Array) -> np.ndarray:
        curve = between.anywhere(point, data.x, data.given)
        return np.broadcast_to(curve.ravel(), data.y.size).reshape(shape)

    def by_rows(values: np.ndarray) -> np.ndarray:
        return between.by_rows(values) if between.has_series else values.reshape(-1, 1)

    grid = None
    x = np.arange(data.y.size, dtype=float)
    labels = np.zeros(data.y.size, np.intp)
    sigma_x = None
    if between.has_series:
        grid = _finer_grid(between, fit.x, at_the_data(fit.x), by_ratio)
        x = between.columns[between.main or 0]
        labels = between.series
        if data.sigma_x is not None:
            sigma_x = data.sigma_x.reshape(-1, len(x))[between.main]

    def curve_at(point: Array) -> np.ndarray:
        return between.on(point, grid) if grid else by_rows(at_the_data(point))

    curve = curve_at(fit.x)
    width = None
    if fit.covariance and data.y.dtype.kind != "c":
        error = propagate(curve_at, fit.x, fit.covariance, fit.problem.space)[1]
        width = fit.covariance.quantile(0.95) * error
    sigma = data.deviations()
    if fit.problem.settings.loss.name == "poisson":
        sigma = np.sqrt(np.maximum(data.y, 1))
    residuals = np.full(shape, np.nan, data.y.dtype)
    residuals[... if data.kept is None else data.kept] = fit.residuals
    along = grid.along if grid else x
    for label in np.unique(labels).tolist():
        dense = np.flatnonzero((grid.series if grid else labels) == label)
        dense = dense[along[dense].argsort(kind="stable")]
        for column, own_residuals in enumerate(by_rows(residuals).T):
            rows = np.flatnonzero((labels == label) & np.isfinite(own_residuals))
            titles = [name, between.title(label) if between.has_series else ""]
            if curve.shape[1] > 1:
                titles.append(f"response {column}")
            yield Series(
                label=", ".join(filter(None, titles)),
                x=x[rows],
                y=by_rows(data.y)[rows, column],
                residuals=own_residuals[rows],
                along=along[dense],
                curve=curve[dense, column],
                sigma=None if sigma is None else by_rows(sigma)[rows, column],
                sigma_x=None if sigma_x is None else sigma_x[rows],
                width=None if width is None else width[dense, column],
            )


def _finer_grid(between: Between, x: Array, own: np.ndarray, by_ratio: bool) -> Grid | None:
    """Return a grid, unless the model cannot be trusted on one or is straight between the data."""
    grid = between.grid(by_ratio=by_ratio)
    if grid is None or (curve := between.checked(x, grid, own)) is None:
        return None
    bend = np.nanmax(np.abs(curve - between.lines(grid, own)))
    return grid if bend > _STRAIGHT * np.nanmax(np.abs(curve - np.nanmean(curve))) else None
