"""A Gauss–Newton descent under constraints.

Each step solves a damped quadratic programme with the linearised constraints, and is judged by an
ℓ1 penalty function (Nocedal and Wright, 2006, §18.5).
"""

import math

import numpy as np

from valleys._arrays import Array
from valleys.fitting.local import kernels
from valleys.fitting.local.evaluator import Evaluator, Trial
from valleys.fitting.local.levenberg_marquardt import EXACT, DescentEnd
from valleys.search.local.differences import derivatives
from valleys.search.local.quadratic import quadratic_step
from valleys.search.protocol import Search

_DAMPINGS = np.append(0, np.logspace(-24, 12, 109))  # ratios of 2.15
_MARGIN = 1e-12  # of the signal: aim this far inside each constraint, so that the end is feasible
_CRAWL = 1000 * EXACT  # of the cost: three iterations that gain less end the descent


def descend_within(
    evaluator: Evaluator, here: Trial, incumbent: float = math.inf, iterations: int = 40
) -> Search[DescentEnd]:
    """Descend to a feasible minimum. It gives up if it cannot come below the `incumbent`."""
    iterate = _Iterate(evaluator, (yield from evaluator.at(here.x)))
    costs: list[float] = []
    if iterate.here.cost == math.inf:
        return DescentEnd(iterate.here, False, iterate.column_norms)
    for _ in range(iterations):
        yield from iterate.linearise()
        costs.append(cost := iterate.here.cost)
        feasible = iterate.here.merit < evaluator.run.infeasible
        crawling = feasible and len(costs) > 3 and 0 <= costs[-4] - cost < _CRAWL * cost
        if len(costs) > 2 and 0 <= costs[-3] - cost < kernels.CUTOFF * (cost - incumbent):
            break
        if crawling or not (yield from iterate.advance()):
            return DescentEnd(iterate.here, feasible, iterate.column_norms)
    return DescentEnd(iterate.here, False, iterate.column_norms)


class _Iterate:
    """The current point, with its linear model, its trust region and its penalties."""

    def __init__(self, evaluator: Evaluator, here: Trial) -> None:
        self._evaluator = evaluator
        self.here = here
        self._axes = evaluator.free
        self._sizes = np.where(here.x == 0, 1.0, np.abs(here.x))[self._axes]
        self._sides = np.nan_to_num((evaluator.high - evaluator.low)[self._axes], posinf=0)
        self._scales = np.zeros(len(self._axes))
        self._radius = math.inf
        self._penalties = np.zeros(len(here.constraints))
        self.column_norms = np.full(len(here.x), np.nan)

    def _offsets(self) -> Array:
        """Return steps within the bounds that change the residuals by the root of their noise."""
        evaluator = self._evaluator
        axes = self._axes
        x = self.here.x[axes]
        part = math.sqrt(evaluator.noise)
        steps = part * evaluator.signal / (self.column_norms[axes] + 1e-300)
        steps = np.where(np.isnan(steps), part * self._sizes, steps)
        steps = np.minimum(steps, max(kernels.LONGEST_STEP, part) * self._sizes)
        steps = np.maximum(steps, max(kernels.SHORTEST_STEP, 10 * evaluator.noise) * np.abs(x))
        above = evaluator.high[axes] - x
        below = x - evaluator.low[axes]
        upwards = (steps <= above) | (above > below)
        return (x + np.where(upwards, np.minimum(steps, above), -np.minimum(steps, below))) - x

    def linearise(self) -> Search[None]:
        """Take the Jacobian of the residuals and of the constraints by forward differences."""
        evaluator = self._evaluator
        axes = self._axes
        here = self.here

        def respond(points: Array) -> Search[Array]:
            trials = yield from evaluator.trials_at(points)
            return np.array([np.append(one.residuals, one.constraints) for one in trials])

        self._sizes = np.maximum(np.abs(here.x[axes]), self._sizes / 2)
        steps = self._offsets()
        response = np.append(here.residuals, here.constraints)
        found = yield from derivatives(respond, here.x, response, axes, steps, -steps)
        rows, self._normals = np.split(found.jacobian, [evaluator.count], axis=1)
        rows[~np.isfinite(np.einsum("ij,ij->i", rows, rows))] = 0
        self.column_norms[axes] = np.linalg.norm(rows, axis=1)
        weights = evaluator.loss.weights(here.residuals)
        rows = rows * weights
        target = here.residuals * weights
        length = math.sqrt(target @ target)
        least_scale = (
            kernels.LEAST_SCALING * length / np.maximum(self._sizes, kernels.BOXED * self._sides)
            + 1e-300
        )
        self._scales = np.maximum(
            np.maximum(np.linalg.norm(rows, axis=1), self._scales / 2), least_scale
        )
        self._radius = (
            max(length, 1e-6 * evaluator.signal) if self._radius == math.inf else self._radius
        )
        rows = rows / self._scales[:, None]
        self._gradient = rows @ target
        self._hessian = rows @ rows.T
        right, singular, _ = np.linalg.svd(rows.T, full_matrices=False)
        shrunk = (target @ right) * singular / (singular**2 + 1e-300 + _DAMPINGS[:, None])
        self._lengths = np.linalg.norm(shrunk, axis=1)  # of the free step, at each damping

    def _step(self) -> tuple[Array, float]:
        """Return a step in scaled parameters, and the gain that it promises, penalties included."""
        evaluator = self._evaluator
        scales = self._scales
        constraints = self.here.constraints
        damping = _DAMPINGS[min(int((self._lengths > self._radius).sum()), len(_DAMPINGS) - 1)]
        hessian = self._hessian + (damping + 1e-12) * np.eye(len(scales))
        jacobian = np.column_stack([self._gradient, np.nan_to_num(self._normals) / scales[:, None]])
        margin = _MARGIN * evaluator.signal * np.abs(jacobian[:, 1:]).sum(axis=0)
        low, high = (evaluator.box - self.here.x)[:, self._axes] * scales
        if (solved := quadratic_step((low, high), constraints, margin, jacobian, hessian)) is None:
            return np.zeros(len(scales)), 0.0
        step, multipliers = solved
        if (length := math.sqrt(step @ step)) > 2 * self._radius:
            step = step * (2 * self._radius / length)
        self._penalties = np.maximum(3 * multipliers, (self._penalties + 2 * multipliers) / 2)
        mended = constraints.clip(0) - (constraints + step @ jacobian[:, 1:]).clip(0)
        gain = -2 * self._gradient @ step - step @ self._hessian @ step
        return step, float(gain + self._penalties @ mended)

    def advance(self) -> Search[bool]:
        """Shorten the step until it gains, and take it. Return False if none does."""
        while True:
            step, promised = self._step()
            here = self.here
            x = self.here.x.copy()
            x[self._axes] += step / self._scales
            there = yield from self._evaluator.at(x)
            length = math.sqrt(step @ step)
            mended = here.constraints.clip(0) - there.constraints.clip(0)
            gain = here.cost - there.cost + self._penalties @ mended
            if gain > kernels.GOOD * promised:
                self._radius = max(self._radius, 3 * length)
            elif not gain > kernels.POOR * promised:
                self._radius = length / (2 if gain > 0 else 4)
            if gain > 0:
                self.here = there
                return True
            if not promised > EXACT * here.cost + self._evaluator.floor:
                return False
