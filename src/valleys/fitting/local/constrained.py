"""A Gauss–Newton descent under constraints. Each step is a damped quadratic programme."""

import math

import numpy as np

from valleys._arrays import Array
from valleys.fitting.local import marquardt as m
from valleys.fitting.local.lockstep import EXACT, End
from valleys.fitting.local.surface import Surface, Trial
from valleys.search.local.differences import derivatives
from valleys.search.local.quadratic import quadratic_step
from valleys.search.protocol import Search

_DAMPINGS = np.append(0, np.logspace(-24, 12, 109))  # ratios of 2.15
_MARGIN = 1e-12  # of the signal: aim this far inside each constraint, so that the end is feasible
_CRAWL = 1000 * EXACT  # of the cost: three iterations that gain less end the descent


def descend_within(
    surface: Surface, here: Trial, incumbent: float = math.inf, iterations: int = 40
) -> Search[End]:
    iterate = _Iterate(surface, (yield from surface.at(here.x)))
    costs: list[float] = []
    for _ in range(iterations if iterate.here.cost < math.inf else 0):
        yield from iterate.linearise()
        costs.append(cost := iterate.here.cost)
        feasible = iterate.here.merit < surface.run.infeasible
        crawling = feasible and len(costs) > 3 and 0 <= costs[-4] - cost < _CRAWL * cost
        if len(costs) > 2 and 0 <= costs[-3] - cost < m.CUTOFF * (cost - incumbent):
            break
        if crawling or not (yield from iterate.advance()):
            return End(iterate.here, feasible, iterate.effects)
    return End(iterate.here, False, iterate.effects)


class _Iterate:
    def __init__(self, surface: Surface, here: Trial) -> None:
        self._surface = surface
        self.here = here
        self._axes = surface.free
        self._sizes = np.where(here.x == 0, 1.0, np.abs(here.x))[self._axes]
        self._sides = np.nan_to_num((surface.high - surface.low)[self._axes], posinf=0)
        self._scales = np.zeros(len(self._axes))
        self._radius = math.inf
        self._penalties = np.zeros(len(here.constraints))
        self.effects = np.full(len(here.x), np.nan)

    def _offsets(self) -> Array:
        """In bounds, and such that they change the residuals by the root of their noise."""
        surface = self._surface
        axes = self._axes
        x = self.here.x[axes]
        part = math.sqrt(surface.noise)
        steps = part * surface.signal / (self.effects[axes] + 1e-300)
        steps = np.where(np.isnan(steps), part * self._sizes, steps)
        steps = np.minimum(steps, max(m.LONGEST_STEP, part) * self._sizes)
        steps = np.maximum(steps, max(m.SHORTEST_STEP, 10 * surface.noise) * np.abs(x))
        above = surface.high[axes] - x
        below = x - surface.low[axes]
        upwards = (steps <= above) | (above > below)
        return (x + np.where(upwards, np.minimum(steps, above), -np.minimum(steps, below))) - x

    def linearise(self) -> Search[None]:
        surface = self._surface
        axes = self._axes
        here = self.here

        def respond(points: Array) -> Search[Array]:
            trials = yield from surface.look(points)
            return np.array([np.append(one.residuals, one.constraints) for one in trials])

        self._sizes = np.maximum(np.abs(here.x[axes]), self._sizes / 2)
        steps = self._offsets()
        response = np.append(here.residuals, here.constraints)
        found = yield from derivatives(respond, here.x, response, axes, steps, -steps)
        rows, self._normals = np.split(found.jacobian, [surface.count], axis=1)
        rows[~np.isfinite(np.einsum("ij,ij->i", rows, rows))] = 0
        self.effects[axes] = np.linalg.norm(rows, axis=1)
        weights = surface.loss.weights(here.residuals)
        rows = rows * weights
        target = here.residuals * weights
        length = math.sqrt(target @ target)
        leash = m.LEASH * length / np.maximum(self._sizes, m.BOXED * self._sides) + 1e-300
        self._scales = np.maximum(np.maximum(np.linalg.norm(rows, axis=1), self._scales / 2), leash)
        self._radius = (
            max(length, 1e-6 * surface.signal) if self._radius == math.inf else self._radius
        )
        rows = rows / self._scales[:, None]
        self._gradient = rows @ target
        self._hessian = rows @ rows.T
        right, singular, _ = np.linalg.svd(rows.T, full_matrices=False)
        shrunk = (target @ right) * singular / (singular**2 + 1e-300 + _DAMPINGS[:, None])
        self._lengths = np.linalg.norm(shrunk, axis=1)  # of the free step, at each damping

    def _step(self) -> tuple[Array, float]:
        """In scaled parameters, and the fall of the penalised cost that it promises."""
        surface = self._surface
        scales = self._scales
        constraints = self.here.constraints
        damping = _DAMPINGS[min(int((self._lengths > self._radius).sum()), len(_DAMPINGS) - 1)]
        hessian = self._hessian + (damping + 1e-12) * np.eye(len(scales))
        jacobian = np.column_stack([self._gradient, np.nan_to_num(self._normals) / scales[:, None]])
        margin = _MARGIN * surface.signal * np.abs(jacobian[:, 1:]).sum(axis=0)
        low, high = (surface.box - self.here.x)[:, self._axes] * scales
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
        """Shorten the step until it gains. False if none does."""
        while True:
            step, promised = self._step()
            here = self.here
            x = self.here.x.copy()
            x[self._axes] += step / self._scales
            there = yield from self._surface.at(x)
            length = math.sqrt(step @ step)
            mended = here.constraints.clip(0) - there.constraints.clip(0)
            gain = here.cost - there.cost + self._penalties @ mended
            if gain > m.GOOD * promised:
                self._radius = max(self._radius, 3 * length)
            elif not gain > m.POOR * promised:
                self._radius = length / (2 if gain > 0 else 4)
            if gain > 0:
                self.here = there
                return True
            if not promised > EXACT * here.cost + self._surface.floor:
                return False
