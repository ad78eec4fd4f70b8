"""A quadratic model that ranks CMA-ES samples, so that few need evaluating (Hansen, GECCO 2019)."""

import math

import numpy as np

from valleys._arrays import Array
from valleys.kernels.algebra import apply, multiply, solve
from valleys.search.cma.strategy import Strategy
from valleys.search.run import Point, Run, Search, best_of

SURROGATE_DIMENSION = 60  # the most that it is worth its arithmetic for
_TERMS = 300  # a fit costs their cube, so cross terms stop at 23 variables
_TRUSTED = 0.85  # Kendall's τ between the model and the latest values (Hansen, 2019)
_TESTED = 15  # the fewest values that τ is taken over
_FITTED = 0.75  # of the remembered points, best first; the worst lie off the bowl
_SURPLUS = 1.1  # points per coefficient
_WEIGHT = 20  # of the best point in the fit, against 1 for the worst


class Surrogate:
    """A `ranker` for `converge`. It fits in the strategy's own coordinates, where all is round."""

    def __init__(self, run: Run) -> None:
        self._run, dim = run, run.dim
        self._pairs = np.triu_indices(dim, 1)
        sizes = dim + 1, 2 * dim + 1, (dim + 1) * (dim + 2) // 2
        self._sizes = [size for size in sizes if size <= max(_TERMS, 2 * dim + 1)]
        self._points, self._values = np.empty((0, dim)), np.empty(0)
        self._optimum: Array | None = None

    def __call__(self, strategy: Strategy, points: Array) -> Search[tuple[Array, Point]]:
        """Evaluate the most promising points, more each time, until the model ranks well."""
        if self._optimum is not None:
            strategy.inject(points, self._optimum)
        count, centre = len(points), points.mean(axis=0)
        memory = max(count, 2 * self._sizes[-1])
        self._points, self._values = self._points[-memory:], self._values[-memory:]
        terms = self._terms(strategy, np.vstack([points, self._points]) - centre)
        fresh, remembered = terms[:count], terms[count:]
        values, waiting = np.full(count, math.inf), np.arange(count)
        model, wanted = self._fit(remembered), 1 + terms.shape[1] // 100  # large fits are slow
        while True:
            if model is None:
                wanted = count
            else:
                predicted = apply(fresh[waiting, : len(model)], model)
                waiting = waiting[predicted.argsort(kind="stable")]
            chosen, waiting = np.split(waiting, [self._run.widen(wanted - count + len(waiting))])
            values[chosen] = yield points[chosen]
            finite = chosen[values[chosen] < math.inf][::-1]
            self._points = np.vstack([self._points, points[finite]])
            self._values = np.append(self._values, values[finite])
            remembered = np.vstack([remembered, fresh[finite]])
            model = self._fit(remembered) if len(finite) == len(chosen) else None
            done = count - len(waiting)
            if not len(waiting) or (model is not None and self._agrees(remembered, model, done)):
                break
            wanted = done + math.ceil(done / 2)
        self._optimum = None if model is None else self._lowest(strategy, model, centre)
        if model is None or not len(waiting):
            return values, best_of(points, values)
        predicted = apply(fresh[:, : len(model)], model)
        return (predicted - predicted.min()) * self._unit + values.min(), best_of(points, values)

    def _terms(self, strategy: Strategy, steps: Array) -> Array:
        z = strategy.whiten(steps) / strategy.sigma
        columns = [np.ones((len(z), 1)), z, z * z]
        if len(self._sizes) == 3 and len(z) >= self._sizes[-1]:
            columns.append(z[:, self._pairs[0]] * z[:, self._pairs[1]])
        return np.hstack(columns)

    def _fit(self, terms: Array) -> Array | None:
        """The richest model that the data can carry, by weighted least squares."""
        total = len(self._values)
        size = max((size for size in self._sizes if total >= _SURPLUS * size), default=0)
        if not size:
            return None
        kept = self._values.argsort(kind="stable")[
            : max(int(_FITTED * total), int(_SURPLUS * size))
        ]
        weights, heights = (
            np.linspace(_WEIGHT, 1, len(kept)),
            self._values[kept] - self._values.min(),
        )
        self._unit = float(heights[-1])
        if not 0 < self._unit < math.inf:
            return None
        design = terms[kept, :size] * weights[:, None]
        normal = multiply(design.T, design)
        normal.flat[:: size + 1] *= 1 + 1e-13
        model = solve(normal, apply(design.T, heights / self._unit * weights))
        return model if model is not None and np.isfinite(model).all() else None

    def _agrees(self, terms: Array, model: Array, evaluated: int) -> bool:
        latest = slice(-max(_TESTED, evaluated), None)
        predicted, true = apply(terms[latest, : len(model)], model), self._values[latest]
        concord = np.sign(predicted[:, None] - predicted) * np.sign(true[:, None] - true)
        return bool(concord.sum() >= _TRUSTED * len(true) * (len(true) - 1))

    def _lowest(self, strategy: Strategy, model: Array, centre: Array) -> Array:
        """The model's minimum, or a step down its slope if it has none."""
        dim = len(centre)
        slopes, step = model[1 : dim + 1], None
        if len(model) > dim + 1:
            hessian = np.diag(2 * model[dim + 1 : 2 * dim + 1])
            if len(model) > 2 * dim + 1:
                hessian[self._pairs] = model[2 * dim + 1 :]  # `solve` reads only this triangle
            step = solve(hessian, -slopes)
        if step is None:
            step = -slopes * math.sqrt(dim / (slopes @ slopes + 1e-300))
        return np.nan_to_num(centre + strategy.sigma * strategy.colour(step[None])[0]).clip(0, 1)
