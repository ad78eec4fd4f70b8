"""The residuals as a function of the parameters: their values, Jacobian and linear parameters."""

import math
from dataclasses import dataclass, field

import numpy as np

from valleys._arrays import Array, Indices
from valleys.problem.losses import Loss
from valleys.problem.records import Record, Records
from valleys.search.descent.differences import derivatives
from valleys.search.run import Point, Run, Search, best_of, observe

ROUNDING = 2e-16
_MOST_NUMBERS = 1_000_000  # residuals in one batch, which bounds the memory
_LONGEST_STEP = 1e-3  # of a parameter's size, for a difference
_SHORTEST_STEP = 1e-14


@dataclass
class Trial:
    x: Array
    residuals: Array
    cost: float  # infinite where the model failed
    merit: float = math.inf  # as the gate ranks it; infinite until the very point is evaluated
    constraints: Array = field(default_factory=lambda: np.empty(0))
    record: Record | None = None
    basis: Array | None = None  # orthonormal rows that span what the solved parameters can do


@dataclass
class Surface:
    run: Run
    low: Array
    high: Array
    free: Indices  # the continuous parameters that are not fixed
    loss: Loss
    signal: float  # the norm of the data, or else of the first residuals
    noise: float = ROUNDING  # of the residuals, as a part of the signal
    lowest: Point = field(default_factory=lambda: Point(np.empty(0), math.inf))
    count: int = 0  # of residuals
    linear: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    probes: Array = field(default_factory=lambda: np.empty(0))  # where each linear one is tried

    @property
    def floor(self) -> float:
        """A cost that cannot be told from zero."""
        return (4 * self.noise * self.signal) ** 2

    def nonlinear(self, axes: Indices) -> Indices:
        keep = np.ones(len(self.low), dtype=bool)
        keep[self.linear] = False
        return axes[keep[axes]]

    def rest(self) -> Array:
        """Where the linear parameters are held while each is probed."""
        return np.zeros(len(self.linear)).clip(self.low[self.linear], self.high[self.linear])

    def _observe(self, points: Array) -> Search[Records]:
        seen = yield from observe(points, natural=True)
        self.lowest = min(self.lowest, best_of(points, seen.merits), key=lambda point: point.f)
        return seen

    def look(self, points: Array) -> Search[list[Trial]]:
        points = points.clip(self.low, self.high)
        seen = yield from self._observe(points)
        self.count = self.count or max(0 if r is None else len(r) for r in seen.residuals)
        costs = np.where(np.isfinite(seen.values), seen.values, math.inf).tolist()
        trials = []
        for x, r, *rest in zip(
            points,
            seen.residuals,
            costs,
            seen.merits.tolist(),
            seen.constraints,
            seen.rows,
            strict=True,
        ):
            trials.append(Trial(x, np.full(self.count, np.nan) if r is None else r, *rest))
        return trials

    def at(self, x: Array, solving: bool = False) -> Search[Trial]:
        return (yield from (self.solve(x[None]) if solving else self.look(x[None])))[0]

    def screen(self, points: Array, solving: bool) -> Search[tuple[Array, Trial]]:
        """The cost of each point, and the best one's trial."""
        rows = _MOST_NUMBERS // (max(self.count, 1) * (1 + solving * len(self.linear)))
        size, costs, best = self.run.widen(max(rows, 1) if self.count else 1), [], list[Trial]()
        for first in range(0, len(points), size):
            share = points[first : first + size]
            trials = yield from (self.solve(share) if solving else self.look(share))
            costs += [trial.cost for trial in trials]
            best = [min(best + trials, key=lambda trial: trial.cost)]
        return np.array(costs), best[0]

    def solve(self, points: Array, weights: Array | None = None) -> Search[list[Trial]]:
        """Give each point its best linear parameters (Golub and Pereyra, 1973).

        The residuals there follow from those at rest and with each linear parameter probed.
        """
        linear, rest, points = self.linear, self.rest(), points.clip(self.low, self.high)
        tried = np.repeat(points[:, None], len(linear) + 1, axis=1)
        tried[:, :, linear] = rest
        tried[:, 1 + np.arange(len(linear)), linear] = self.probes
        seen = yield from self._observe(tried.reshape(-1, points.shape[1]))
        failed = np.full(self.count, np.nan)
        found = np.array([failed if r is None else r for r in seen.residuals])
        found = found.reshape(len(points), -1, self.count)
        at_rest, columns = (
            found[:, 0],
            (found[:, 1:] - found[:, :1]) / (self.probes - rest)[:, None],
        )
        sound = np.isfinite(np.einsum("kji,kji->k", found, found))
        at_rest[~sound], columns[~sound] = 0, 0
        amounts, bases = _least_squares(columns, at_rest, weights)
        if weights is None and self.loss.robust:
            residuals = at_rest + np.einsum("kj,kji->ki", amounts, columns)
            amounts, bases = _least_squares(columns, at_rest, self.loss.weights(residuals))
        room = self.low[linear] - rest, self.high[linear] - rest
        for k in np.flatnonzero(((amounts < room[0]) | (amounts > room[1])).any(axis=1)):
            amounts[k], bases[k] = _within(room, columns[k], at_rest[k], amounts[k], weights)
        residuals = at_rest + np.einsum("kj,kji->ki", amounts, columns)
        points[:, linear] = rest + amounts
        costs = np.where(sound, np.fmin(self.loss.total(residuals), math.inf), math.inf)
        rows = zip(points, residuals, costs.tolist(), bases, strict=True)
        return [Trial(x.copy(), r.copy(), cost, basis=basis.copy()) for x, r, cost, basis in rows]

    def steps(
        self, x: Array, axes: Indices, sizes: Array, norms: Array | None, power: float = 0.5
    ) -> Array:
        """Offsets, in bounds, that change the residuals by noise**power of the signal."""
        part = self.noise**power
        steps = part * sizes if norms is None else part * self.signal / (norms + 1e-300)
        steps = np.minimum(steps, max(_LONGEST_STEP, part) * sizes)
        steps = np.maximum(steps, max(_SHORTEST_STEP, 10 * self.noise) * np.abs(x[axes]))
        above, below = self.high[axes] - x[axes], x[axes] - self.low[axes]
        steps = np.where(
            (steps <= above) | (above > below), np.minimum(steps, above), -np.minimum(steps, below)
        )
        return (x[axes] + steps) - x[axes]

    def jacobian(
        self, here: Trial, axes: Indices, steps: Array, behind: Array | None = None
    ) -> Search[tuple[Trial, Array, Array]]:
        """The point as evaluated, and a row per axis for the residuals and for the constraints.

        With steps `behind`, the differences are central.
        """
        trials = [here] * (here.merit < math.inf)

        def respond(points: Array) -> Search[Array]:
            trials.extend((yield from self.look(points)) if len(points) else ())
            return _responses(trials[-len(points) :])[: len(points)]

        at_x, back = _responses(trials)[0] if trials else None, -steps if behind is None else behind
        found = yield from derivatives(respond, here.x, at_x, axes, steps, back, behind is not None)
        trials[0].basis, residuals = here.basis, found.jacobian[:, : self.count].copy()
        residuals[~np.isfinite(np.einsum("ij,ij->i", residuals, residuals))] = 0
        constraints = found.jacobian[:, self.count :]
        return trials[0], residuals, np.nan_to_num(constraints) if constraints.size else constraints


def _responses(trials: list[Trial]) -> Array:
    residuals = np.array([trial.residuals for trial in trials])
    if not trials[0].constraints.size:
        return residuals
    return np.hstack([residuals, [trial.constraints for trial in trials]])


def _least_squares(columns: Array, target: Array, weights: Array | None) -> tuple[Array, Array]:
    """For a stack of problems: the amounts of the rows that cancel the target, and their span."""
    if weights is not None:
        columns, target = columns * weights[..., None, :], target * weights
    norms = np.sqrt(np.einsum("kji,kji->kj", columns, columns))
    norms[norms == 0] = 1
    right, singular, left = np.linalg.svd((columns / norms[..., None]).mT, full_matrices=False)
    kept = singular > 1e-13 * singular[:, :1]
    along = np.einsum("kij,ki->kj", right, target) * kept / np.where(kept, singular, 1)
    return -np.einsum("kj,kjl->kl", along, left) / norms, (right * kept[:, None]).mT


def _within(
    room: tuple[Array, Array], columns: Array, target: Array, amounts: Array, weights: Array | None
) -> tuple[Array, Array]:
    """Hold the amounts that have passed a bound at it, and solve again for the others."""
    held = np.zeros(len(amounts), dtype=bool)
    while True:
        held |= (amounts < room[0]) | (amounts > room[1])
        fixed = amounts.clip(*room) * held
        found, bases = _least_squares(
            (columns * ~held[:, None])[None], (target + fixed @ columns)[None], weights
        )
        amounts = np.where(held, fixed, found[0])
        if (amounts == amounts.clip(*room)).all() or np.isnan(amounts).any():
            return amounts, bases[0]
