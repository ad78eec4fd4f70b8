"""Descents and Jacobians outside a run: for profiles, and for the many small fits of a plate.

They have no budget, journal or constraints, and save the millisecond that opening a run takes.
"""

import math

import numpy as np

from valleys._arrays import Array, Indices
from valleys.fitting.local.bottom import measure_skews, to_the_bottom
from valleys.fitting.local.jacobian import measure_jacobian
from valleys.fitting.local.lockstep import FINE, End, descend
from valleys.fitting.local.surface import Surface, Trial
from valleys.fitting.problem import Problem
from valleys.fitting.residuals import SumOfSquares
from valleys.fitting.solver.structure import measure_residual_noise
from valleys.problem.records import Records, ResidualTable
from valleys.search.answer import Jacobian
from valleys.search.driving import next_points, points_of
from valleys.search.protocol import Search, T
from valleys.search.run import Run

_ITERATIONS = 100
_UNLIMITED = 10**12


class Direct:
    def __init__(self, problem: Problem, rng: np.random.Generator, noise: float | None) -> None:
        """The `noise` of the residuals is measured if it is not known."""
        space = problem.space
        manner = problem.manner
        self.noise = noise
        self._objective = SumOfSquares(problem.source, manner.loss.total, None, manner.vectorized)
        self._run = Run(space.lattice, rng, budget=_UNLIMITED)
        self._box = np.array([space.low, space.high])
        self._loss = manner.loss
        self._free = (space.low < space.high) & ~space.integer
        self.nfev = 0
        self._signal = problem.data.signal() if problem.data else 0.0

    def _drive(self, search: Search[T]) -> T:
        reply = None
        with np.errstate(all="ignore"):
            while True:
                try:
                    points = points_of(next_points(self._run, search, reply))
                except StopIteration as ended:
                    return ended.value
                self._objective.fill(table := ResidualTable(points.copy()))
                self.nfev += len(points)
                reply = Records(np.fmin(table.values, math.inf), table.values, points[:, :0], table)

    def _surface(self, held: Indices | list[int], here: Trial | None = None) -> Surface:
        free = self._free.copy()
        free[held] = False
        surface = Surface(self._run, self._box, np.flatnonzero(free), self._loss, self._signal)
        surface.eager = True
        surface.count = 0 if here is None else len(here.residuals)
        surface.noise = self.noise or surface.noise
        return surface

    def descend(self, x: Array, held: Indices | list[int]) -> End:
        """From x, with the `held` parameters as they are there."""
        surface = self._surface(held)
        here = self._drive(surface.at(x))
        if here.cost == math.inf or not len(surface.free):
            return End(here, here.cost < math.inf, np.full(len(x), np.nan))
        surface.signal = self._signal = self._signal or math.sqrt(here.cost) or 1.0
        if self.noise is None:
            self._drive(measure_residual_noise(surface, here))
            self.noise = surface.noise
        return self._drive(descend(surface, here, FINE, math.inf, _ITERATIONS))

    def finish(self, end: End, held: Indices | list[int]) -> tuple[Trial, Jacobian]:
        """On to the very bottom, with the Jacobian there."""
        surface = self._surface(held, end.trial)
        return self._drive(to_the_bottom(surface, end.trial, end.effects))

    def jacobian(self, end: End) -> Jacobian:
        return self._drive(measure_jacobian(self._surface([], end.trial), end.trial, end.effects))

    def with_skews(self, here: Trial, jacobian: Jacobian) -> Jacobian:
        return self._drive(measure_skews(self._surface([], here), here, jacobian))
