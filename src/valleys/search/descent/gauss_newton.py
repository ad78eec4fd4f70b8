"""Gauss–Newton descent in a trust region, scaled by the Jacobian (Moré, 1978)."""

import math
from typing import NamedTuple

import numpy as np

from valleys._arrays import Array, Indices
from valleys.search.descent.quadratic import quadratic_step
from valleys.search.descent.surface import Surface, Trial
from valleys.search.run import Search

ROUGH, EXACT = 1e-6, 1e-13  # of the cost: the gain in sight at which a descent has arrived
_CRAWL = 1000  # times the tolerance: three iterations that gain less end the descent
_DAMPINGS = np.append(0, np.logspace(-24, 12, 109))  # ratios of 2.15
_CUTOFF = 0.02  # of the gap to the incumbent: two iterations that gain less end the descent
_RESOLVED = 0.03  # of the Jacobian's own error: a weaker direction is not followed
_MARGIN = 1e-12  # of the signal: aim this far inside each constraint, so that the end is feasible
_LEASH = 0.3  # a step that could cancel the residuals moves a parameter by at most its size / this
_BOXED = 0.1  # of its range: the least that counts as the size of a bounded parameter
_SHALLOW = 0.9  # of the cost: with no lower one in sight, a descent behind its incumbent ends
_GOOD, _POOR = 0.7, 0.25  # of the promised gain, at which the trust region grows and shrinks
_BROYDEN_GAIN = 0.02  # of the cost: a step without new differences that gains less is the last


class Descent(NamedTuple):
    end: Trial
    arrived: bool
    jacobian: Array | None  # a row for each parameter that moved, at or just before the end


def descend(
    surface: Surface,
    here: Trial,
    tolerance: float,
    incumbent: float = math.inf,
    constrained: bool = False,
    iterations: int = 40,
) -> Search[Descent]:
    """From a trial with solved linear parameters, those are solved again at every step."""
    iterate, costs = _Iterate(surface, here, constrained), []
    for _ in range(iterations):
        model = yield from iterate.linearise()
        cost, feasible = (
            iterate.here.cost,
            not constrained or iterate.here.merit < surface.run.infeasible,
        )
        if model is None or (feasible and model.reachable <= tolerance * cost + surface.floor):
            return Descent(iterate.here, cost < math.inf, iterate.jacobian)
        costs.append(cost)
        crawling = len(costs) > 3 and 0 <= costs[-4] - cost < _CRAWL * tolerance * cost
        too_slow = len(costs) > 2 and 0 <= costs[-3] - cost < _CUTOFF * (cost - incumbent)
        too_shallow = len(costs) > 1 and cost - model.reachable > max(incumbent, _SHALLOW * cost)
        if too_slow or (feasible and (crawling or too_shallow)):
            break
        if not (yield from iterate.advance(model)):
            level = model.reachable < _CUTOFF * cost or cost < 1e4 * surface.floor
            return Descent(iterate.here, feasible and (level or constrained), iterate.jacobian)
        yield from iterate.broyden_steps()
    end = iterate.here if iterate.here.merit < math.inf else (yield from surface.at(iterate.here.x))
    return Descent(end, False, iterate.jacobian)


class _Iterate:
    def __init__(self, surface: Surface, here: Trial, constrained: bool) -> None:
        self._surface, self.here, self._constrained = surface, here, constrained
        self._solving = here.basis is not None
        self._axes = surface.nonlinear(surface.free) if self._solving else surface.free
        self._sizes = np.where(here.x == 0, 1.0, np.abs(here.x))[self._axes]
        self._sides = np.nan_to_num((surface.high - surface.low)[self._axes], posinf=0)
        self._scales, self._radius = np.zeros(len(self._axes)), math.inf
        self._penalties = np.zeros(len(here.constraints))
        self._norms: Array | None = None

    def linearise(self) -> Search["_Model | None"]:
        """None if there is nothing to move, or no place to move from."""
        surface, axes = self._surface, self._axes
        self._sizes = np.maximum(np.abs(self.here.x[axes]), self._sizes / 2)
        steps = surface.steps(self.here.x, axes, self._sizes, self._norms)
        self.here, self.jacobian, self._constraint_jacobian = yield from surface.jacobian(
            self.here, axes, steps
        )
        self._norms = _lengths(self.jacobian)
        return self._model(self.jacobian) if len(axes) and self.here.cost < math.inf else None

    def _model(self, rows: Array) -> "_Model":
        here, loss, target = self.here, self._surface.loss, self.here.residuals
        self._weights = loss.weights(target) if loss.robust else None
        if self._weights is not None:
            rows, target = rows * self._weights, target * self._weights
        if here.basis is not None:  # Kaufman's (1975) form of the projected Jacobian
            rows = rows - (rows @ here.basis.T) @ here.basis
        length = math.sqrt(target @ target)
        leash = _LEASH * length / np.maximum(self._sizes, _BOXED * self._sides) + 1e-300
        self._scales = np.maximum(np.maximum(_lengths(rows), self._scales / 2), leash)
        self._radius = length if self._radius == math.inf else self._radius
        return _Model(
            self._surface, here, self._axes, rows / self._scales[:, None], target, self._scales
        )

    def _try(self, model: "_Model") -> Search[tuple[Trial, float, float, float]]:
        """A step's end, its length, and the gain that it promised and made."""
        step, promised = model.step(self._radius)
        if self._constrained:
            step, promised, self._penalties = model.step_within(
                self._radius, self._constraint_jacobian, self._penalties
            )
        x, surface = self.here.x.copy(), self._surface
        x[self._axes] += step / self._scales
        (there,) = yield from (
            surface.solve(x[None], self._weights) if self._solving else surface.look(x[None])
        )
        gain = self.here.cost - there.cost
        if self._constrained:
            gain += self._penalties @ (self.here.constraints.clip(0) - there.constraints.clip(0))
        return there, math.sqrt(step @ step), promised, gain

    def advance(self, model: "_Model") -> Search[bool]:
        """Shorten the step until it gains. False if none does."""
        while True:
            there, length, promised, gain = yield from self._try(model)
            if gain > _GOOD * promised:
                self._radius = max(self._radius, 3 * length)
            elif not gain > _POOR * promised:
                self._radius = length / (2 if gain > 0 else 4)
            if gain > 0:
                self._behind, self.here = self.here, there
                return True
            if not promised > EXACT * self.here.cost + self._surface.floor:
                return False

    def broyden_steps(self) -> Search[None]:
        """Go on without differences while Broyden's (1965) update of the Jacobian gains well."""
        rows = self.jacobian
        for _ in range(0 if self._solving or self._constrained else len(self._axes)):
            step = (self.here.x - self._behind.x)[self._axes]
            surprise, scaled = (
                self.here.residuals - self._behind.residuals - step @ rows,
                step * self._scales**2,
            )
            rows = rows + np.outer(scaled / (scaled @ step), surprise)
            if not np.isfinite(_lengths(rows)).all():
                return
            there, _, _, gain = yield from self._try(self._model(rows))
            if gain > 0:
                self._behind, self.here = self.here, there
            if not gain > _BROYDEN_GAIN * self.here.cost:
                return


def _lengths(rows: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


class _Model:
    """The residuals as a linear function of scaled steps."""

    def __init__(
        self,
        surface: Surface,
        here: Trial,
        axes: Indices,
        rows: Array,
        target: Array,
        scales: Array,
    ) -> None:
        self._here, self._scales, self._gradient = here, scales, rows @ target
        x, self._rows, self._signal = here.x[axes], rows, surface.signal
        self._room = (surface.low[axes] - x) * scales, (surface.high[axes] - x) * scales
        pressed = np.where(self._gradient > 0, self._room[0], self._room[1]) == 0
        right, singular, self._left = np.linalg.svd(
            (rows * ~pressed[:, None]).T, full_matrices=False
        )
        self._along = (target @ right) * (
            singular > _RESOLVED * math.sqrt(surface.noise) * singular[0]
        )
        self._singular = singular + 1e-150
        self.reachable = float(self._along @ self._along)

    def _damping(self, radius: float) -> tuple[float, Array]:
        steps = -self._along * self._singular / (self._singular**2 + _DAMPINGS[:, None])
        lengths = np.sqrt(np.einsum("ij,ij->i", steps, steps))
        k = min(int((lengths > radius).sum()), len(lengths) - 1)
        return _DAMPINGS[k], steps[k] @ self._left * min(1, radius / (lengths[k] + 1e-300))

    def _gain(self, step: Array) -> float:
        change = step @ self._rows
        return float(-2 * self._gradient @ step - change @ change)

    def step(self, radius: float) -> tuple[Array, float]:
        """A step of about this length or less, and the gain that it promises."""
        step = self._damping(radius)[1]
        clipped = step.clip(*self._room)
        return (clipped, gain) if (gain := self._gain(clipped)) > 0 else (clipped, self._gain(step))

    def step_within(
        self, radius: float, constraint_jacobian: Array, penalties: Array
    ) -> tuple[Array, float, Array]:
        """The same under the linearised constraints. Also the prices of their violation."""
        constraints, size = self._here.constraints, len(self._gradient)
        hessian = self._rows @ self._rows.T + (self._damping(radius)[0] + 1e-12) * np.eye(size)
        jacobian = np.column_stack([self._gradient, constraint_jacobian / self._scales[:, None]])
        margin = _MARGIN * self._signal * np.abs(jacobian[:, 1:]).sum(axis=0)
        solved = quadratic_step(self._room, constraints, margin, jacobian, hessian)
        if solved is None:
            return np.zeros(size), 0.0, penalties
        step, multipliers = solved
        if (length := math.sqrt(step @ step)) > 2 * radius:
            step = step * (2 * radius / length)
        penalties = np.maximum(3 * multipliers, (penalties + 2 * multipliers) / 2)
        mended = constraints.clip(0) - (constraints + step @ jacobian[:, 1:]).clip(0)
        return step, self._gain(step) + float(penalties @ mended), penalties
