"""A quadratic fitted to the latest values of a CMA-ES run (Hansen, GECCO 2019).

It is fitted in the strategy's own coordinates, where all is round, and stays as it is between fits.
"""

import math

import numpy as np

from valleys._arrays import Array, Indices
from valleys.kernels.algebra import cholesky, multiply, product, solve, solve_factored
from valleys.kernels.compiler import inlined, tiered
from valleys.kernels.interpreter import stands_in_for, sum_in_order
from valleys.search.cma.strategy import Strategy

_TERMS = 300  # a fit costs their cube, so cross terms stop at 23 variables
_MEMORY = 2.2  # points per coefficient of the richest model
_FITTED = 0.72  # of the remembered points, best first; the worst lie off the bowl
_SURPLUS = 1.1  # points per coefficient
_WEIGHT = 20  # of the best point in the fit, against 1 for the worst
# Fits are spaced so that each evaluation pays for so many multiplications, some 30 µs. A fit's
# calls from Python count as the second number.
_ARITHMETIC = 400_000
_CALLS = 400_000
_LONGEST_STEP = 3  # times √D, in the strategy's coordinates
# Of a curvature's logarithm; and the most, per fit.
_ROUNDING_OFF = 0.2
_MOST_ROUNDING = 0.5


@inlined
def _fill_design(z: Array, heights: Array, design: Array, transposed: Array, model: Array) -> None:
    """Write the weighted design matrix, and into `model` the normal equations' right-hand side."""
    count, dim = z.shape
    size = len(model)
    model[:] = 0.0
    for k in range(count):
        weight = _WEIGHT + (1 - _WEIGHT) * k / (count - 1)
        design[k, 0] = weight
        column = 1 + 2 * dim
        for i in range(dim):
            design[k, 1 + i] = weight * z[k, i]
            if size > 1 + dim:
                design[k, 1 + dim + i] = weight * z[k, i] * z[k, i]
            if size > 1 + 2 * dim:
                for j in range(i + 1, dim):
                    design[k, column] = weight * z[k, i] * z[k, j]
                    column += 1
        for j in range(size):
            transposed[j, k] = design[k, j]
            model[j] += design[k, j] * weight * heights[k]


@stands_in_for(_fill_design)
def _fill_design_by_arrays(
    z: Array, heights: Array, design: Array, transposed: Array, model: Array
) -> None:
    count, dim = z.shape
    weights = _WEIGHT + (1 - _WEIGHT) * np.arange(count)[:, None] / (count - 1)
    linear = weights * z
    first, second = np.nonzero(np.arange(dim)[:, None] < np.arange(dim))
    terms = weights, linear, linear * z, linear[:, first] * z[:, second]
    design[:] = np.hstack(terms)[:, : len(model)]
    transposed[:] = design.T
    model[:] = sum_in_order(design * weights * heights[:, None])


@tiered(seconds=2.4)
def _least_squares(
    z: Array, heights: Array, design: Array, transposed: Array, normal: Array, model: Array
) -> bool:
    """Fit the coefficients into `model`, and return whether that has worked.

    Rows of z come best first. The terms are 1, z, z² and the cross terms, as many as `model` holds.
    """
    _fill_design(z, heights, design, transposed, model)
    product(transposed, design, normal[0])
    for j in range(len(model)):
        normal[0, j, j] *= 1 + 1e-13
    if not cholesky(normal[0], normal[1]):
        return False
    solve_factored(normal[1], model)
    return True


@tiered(seconds=0.4)
def _predict(points: Array, centre: Array, frame: Array, model: Array, values: Array) -> None:
    """Write the model's value at each point into `values`."""
    dim = len(centre)
    size = len(model)
    z = np.empty(dim)
    for k in range(len(points)):
        z[:] = 0.0
        for i in range(dim):
            for j in range(dim):
                z[j] += (points[k, i] - centre[i]) * frame[i, j]
        total = model[0]
        column = 1 + 2 * dim
        for i in range(dim):
            factor = model[1 + i]
            if size > 1 + dim:
                factor += model[1 + dim + i] * z[i]
            if size > 1 + 2 * dim:
                for j in range(i + 1, dim):
                    factor += model[column] * z[j]
                    column += 1
            total += factor * z[i]
        values[k] = total


@stands_in_for(_predict)
def _predict_by_arrays(
    points: Array, centre: Array, frame: Array, model: Array, values: Array
) -> None:
    dim = len(centre)
    z = sum_in_order((points - centre)[:, :, None] * frame, 1)
    curvatures = np.zeros((dim, dim))
    if len(model) > 1 + dim:
        np.fill_diagonal(curvatures, model[1 + dim : 1 + 2 * dim])
    if len(model) > 1 + 2 * dim:
        curvatures[np.arange(dim)[:, None] < np.arange(dim)] = model[1 + 2 * dim :]
    factors = curvatures * z[:, None]
    factors[:, range(dim), range(dim)] += model[1 : 1 + dim]
    terms = sum_in_order(factors, 2) * z
    terms[:, 0] += model[0]
    values[:] = sum_in_order(terms, 1)


@tiered()
def _concord(predicted: Array, true: Array) -> float:
    """Return Kendall's τ between two series."""
    total = 0
    for i in range(len(true)):
        for j in range(i):
            product = (predicted[i] - predicted[j]) * (int(true[i] > true[j]) - (true[i] < true[j]))
            total += int(product > 0) - (product < 0)
    return 2 * total / max(1, len(true) * (len(true) - 1))


@stands_in_for(_concord)
def _concord_by_arrays(predicted: Array, true: Array) -> float:
    products = np.subtract.outer(predicted, predicted) * np.sign(np.subtract.outer(true, true))
    total = np.count_nonzero(products > 0) - np.count_nonzero(products < 0)
    return float(total / max(1, len(true) * (len(true) - 1)))


class Quadratic:
    """A linear, diagonal or full quadratic model, whichever the values so far can determine."""

    def __init__(self, strategy: Strategy) -> None:
        self._strategy = strategy
        dim = strategy.dim
        sizes = dim + 1, 2 * dim + 1, (dim + 1) * (dim + 2) // 2
        self._sizes = [size for size in sizes if size <= max(_TERMS, 2 * dim + 1)]
        self._memory = max(strategy.population, round(_MEMORY * self._sizes[-1]))
        self._pairs = np.triu_indices(dim, 1)
        self._points = np.empty((0, dim))
        self._values = np.empty(0)
        self._model: Array | None = None
        self._credit = 0.0  # multiplications that the evaluations so far have paid for
        self.unit = 1.0  # what a difference of 1 between predictions stands for

    @property
    def fitted(self) -> bool:
        return self._model is not None

    def add(self, points: Array, values: Array) -> bool:
        """Remember finite values, and fit again if that is due. Returns whether it was."""
        self._points = np.concatenate([self._points, points])[-self._memory :]
        self._values = np.concatenate([self._values, values])[-self._memory :]
        self._credit = min(self._credit + _ARITHMETIC * len(values), _ARITHMETIC)
        total = len(self._values)
        size = max((size for size in self._sizes if total >= _SURPLUS * size), default=0)
        if self._credit <= 0 or not size:
            return False
        count = max(int(_FITTED * total), int(_SURPLUS * size))
        self._credit -= _CALLS + size * size * (count + size / 3)
        self._fit(self._values.argsort(kind="stable")[:count], size)
        return True

    def _fit(self, kept: Indices, size: int) -> None:
        """Fit `size` coefficients to these remembered rows, or leave no model if that fails."""
        heights = self._values[kept] - self._values[kept[0]]
        self._model = None
        self.unit = float(heights[-1])
        if not 0 < self.unit < math.inf:
            return
        self._centre, self._frame = self._strategy.frame()
        z = np.empty((len(kept), len(self._centre)))
        model = np.empty(size)
        product(self._points[kept] - self._centre, self._frame, z)
        space = np.empty((len(kept), size)), np.empty((size, len(kept))), np.zeros((2, size, size))
        if _least_squares(z, heights / self.unit, *space, model) and math.isfinite(model.sum()):
            self._model = model

    def __call__(self, points: Array) -> Array:
        assert self._model is not None
        values = np.empty(len(points))
        _predict(points, self._centre, self._frame, self._model, values)
        return values

    def agreement(self, count: int) -> float:
        """Return Kendall's τ between the model and the latest `count` values."""
        return _concord(self(self._points[-count:]), self._values[-count:])

    def _hessian(self) -> Array:
        """Return the upper triangle of the model's Hessian."""
        assert self._model is not None
        dim = len(self._centre)
        hessian = np.diag(2 * self._model[dim + 1 : 2 * dim + 1])
        if len(self._model) > 2 * dim + 1:
            hessian[self._pairs] = self._model[2 * dim + 1 :]
        return hessian

    def round_off(self) -> None:
        """Move the strategy's covariance towards the inverse Hessian, right after a fit."""
        if self._model is not None and len(self._model) > len(self._centre) + 1:
            curvatures, axes = np.linalg.eigh(self._hessian(), "U")
            logs = np.log(np.abs(curvatures) + 1e-300)
            logs = (_ROUNDING_OFF * (logs.mean() - logs)).clip(-_MOST_ROUNDING, _MOST_ROUNDING)
            self._strategy.reshape(multiply(axes * np.exp(logs - logs.mean()), axes.T))

    def lowest(self) -> Array:
        """Return the minimum, with each curvature taken by its size. Call it right after a fit."""
        assert self._model is not None
        model = self._model
        dim = len(self._centre)
        gradient = model[1 : dim + 1]
        if len(model) == dim + 1:
            step = -gradient * math.sqrt(dim / (gradient @ gradient + 1e-300))
        elif len(model) == 2 * dim + 1:
            step = -gradient / (2 * np.abs(model[dim + 1 :]) + 1e-300)
        elif (newton := solve(hessian := self._hessian(), -gradient)) is not None:
            step = newton
        else:
            curvatures, axes = np.linalg.eigh(hessian, "U")
            step = -axes @ (gradient @ axes / (np.abs(curvatures) + 1e-300))
        length = math.hypot(*step)
        if not 0 < length < math.inf:
            return self._centre
        step *= min(1, _LONGEST_STEP * math.sqrt(dim) / length)
        return self._strategy.lattice.inside(self._centre + self._strategy.colour(step))
