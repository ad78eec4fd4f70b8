"""Sequential quadratic programming: the descent for problems with constraints.

BFGS on the Lagrangian with an L1 merit function (Nocedal and Wright, chapter 18).
"""

import math

import numpy as np

from valleys._arrays import Array, Indices
from valleys.search.axes import shifted
from valleys.search.descent.differences import LONGEST_PROBE, paired_offsets, parabolas
from valleys.search.descent.hessian import bfgs_update
from valleys.search.descent.quadratic import quadratic_step
from valleys.search.run import Point, Run, Search, best_of, observe

_PROBE = 2e-8
_MARGIN = 1e-12  # of the box: aim this far inside each constraint, so that the end is feasible
_SETTLED = 1e-9  # of the box
_FIRST_STEP = 0.2  # of the box, at most
_TRIALS = 8  # of a line search
_RESETS = 3  # of the Hessian, after line searches that fail
_PULLS = 5  # attempts at a feasible end, each aimed thirty times further inside
_HOPELESS = 0.003  # of the gap to the rival: a feasible point that promises less is given up
_STUCK, _STUCK_STEPS = 0.97, 6  # a violation that stays above this part of itself for so long


def constrained_descent(
    run: Run, start: Point, free: Indices, until: float, goal: float, rival: float
) -> Search[tuple[Point, bool]]:
    walk, resets, violations = _Walk(run, start, free), 0, []
    yield from walk.begin()
    while run.used < until and walk.best.f > goal and (yield from walk.linearise()):
        if (solved := walk.plan()) is None:
            if (resets := resets + 1) > _RESETS:
                break
            walk.reset()
            continue
        step, promised = solved
        violations.append(float(walk.limits.clip(0).sum()))
        near = walk.violation_in_steps() < 1e-6
        stuck = (
            len(violations) > _STUCK_STEPS
            and not near
            and min(violations[-_STUCK_STEPS:]) > _STUCK * violations[-_STUCK_STEPS - 1]
        )
        if stuck or (near and promised < _HOPELESS * (walk.value - rival)):
            break
        settled = np.abs(step).max() < _SETTLED or (near and promised <= walk.noise)
        if settled or not (yield from walk.advance(step, promised)):
            if not (settled or near) and (resets := resets + 1) <= _RESETS:
                walk.reset()
                continue
            yield from walk.pull_inside()
            return walk.best, walk.best.f < run.infeasible and (
                settled or promised < run.archive.resolution(walk.value)
            )
    if (
        walk.best.f > goal
        and walk.slopes.size
        and walk.value < min(rival, walk.best.f)
        and walk.violation_in_steps() < 1e-3
    ):
        yield from walk.pull_inside()
    return walk.best, False


class _Walk:
    """Columns are the objective and then the constraints. An unknown one takes no part."""

    def __init__(self, run: Run, start: Point, free: Indices) -> None:
        self._run, self._free, self.best, self._x = run, free, start, start.x
        self._shy = False  # the objective has been undefined, so differences need room inside
        self.slopes, self._known = np.empty((0, 0)), np.empty(0, dtype=bool)
        self._walls = np.repeat([[0.0], [1.0]], len(free), axis=1)  # the box, and cliffs within it
        self._hessian: Array | None = None
        self._previous: tuple[Array, Array, Array] | None = None

    def _respond(self, points: Array) -> Search[Array]:
        seen = yield from observe(points)
        if seen.merits.min() < self.best.f:
            self.best = best_of(points, seen.merits)
        self._shy = self._shy or not np.isfinite(seen.values).all()
        return np.column_stack([seen.values, seen.limits])

    def begin(self) -> Search[None]:
        (self._here,) = yield from self._respond(self._x[None])

    @property
    def value(self) -> float:
        return float(self._here[0]) if self._known[0] else math.inf

    @property
    def limits(self) -> Array:
        return np.where(self._known, self._here, -1.0)[1:]

    @property
    def noise(self) -> float:
        return (
            1e-15 * abs(self.value) + self._run.archive.precision.noise(self.value)
            if self._known[0]
            else 0.0
        )

    def violation_in_steps(self) -> float:
        return float(
            (self.limits / (np.abs(self.slopes[:, 1:]).sum(axis=0) + 1e-300)).max(initial=0)
        )

    def _probe(self) -> float:
        precision, value = self._run.archive.precision, self._here[0]
        if not precision.limited:
            return _PROBE
        size = max(abs(value), math.hypot(*self.slopes[:, 0]) if self.slopes.size else 0, 1e-300)
        relative = max(
            precision.noise(value) / size if math.isfinite(value) else 0, precision.of_limits
        )
        return min(max(_PROBE, relative ** (1 / 3) / 5 if relative > 1e-13 else 0), LONGEST_PROBE)

    def linearise(self) -> Search[bool]:
        """False if nothing is known to follow."""
        x, free, probe, here = self._x, self._free, self._probe(), self._here
        offsets, behind = paired_offsets(x[free], probe)
        across = (x[free] + offsets) != (x[free] + offsets).clip(*self._walls)
        offsets, behind = np.where(across, behind, offsets), np.where(across, offsets, behind)
        ahead = yield from self._respond(shifted(x, free, offsets))
        if ahead.shape[1] != len(here):  # the first real evaluation has shown more constraints
            yield from self.begin()
            return len(self._here) == ahead.shape[1] and (yield from self.linearise())
        slopes = (ahead - here) / offsets[:, None]
        lost = (np.isfinite(here) & ~np.isfinite(ahead)).any(axis=1)
        if len(again := np.flatnonzero(lost | (probe > _PROBE))):
            other = (yield from self._respond(shifted(x, free[again], behind[again]))) - here
            first, second = offsets[again, None], behind[again, None]
            both = parabolas(first, second, np.vstack([ahead[again] - here, other]))[0]
            slopes[again] = np.where(
                np.isfinite(both), both, np.where(np.isfinite(other), other / second, slopes[again])
            )
        known = np.isfinite(here) & np.isfinite(slopes).any(axis=0)
        slopes = np.where(np.isfinite(slopes) & known, slopes, 0)
        if len(known) != len(self._known) or (known != self._known).any():
            self.reset()
            self._penalties = np.zeros(len(known) - 1)
        self._known, self.slopes = known, slopes
        if self._previous and self._hessian is not None:
            step, before, weights = self._previous
            bfgs_update(self._hessian, step, (slopes - before) @ weights)
        return bool(known[0] or (self.limits > 0).any())

    def reset(self) -> None:
        self._hessian = self._previous = None

    def _solve(self, limits: Array, depth: float) -> tuple[Array, Array] | None:
        if self._hessian is None:
            self._hessian = np.eye(len(self._free)) * (
                math.hypot(*self.slopes[:, 0]) / _FIRST_STEP or 1.0
            )
        x, normals = self._x[self._free], self.slopes[:, 1:]
        margins = depth * np.abs(normals).sum(axis=0)
        if self._shy:
            margins = np.maximum(margins, 1.5 * self._probe() * np.abs(normals).max(axis=0))
        if depth > _MARGIN or self._shy:
            _keep_bands_open(margins, limits, normals)
        return quadratic_step(
            (self._walls[0] - x, self._walls[1] - x), limits, margins, self.slopes, self._hessian
        )

    def plan(self) -> tuple[Array, float] | None:
        """The step, and the fall of the merit function that it promises."""
        if (solved := self._solve(self.limits, _MARGIN)) is None:
            return None
        step, self._multipliers = solved
        self._penalties = np.maximum(
            1.5 * self._multipliers, (self._penalties + self._multipliers) / 2
        )
        mended = self.limits.clip(0) - (self.limits + step @ self.slopes[:, 1:]).clip(0)
        return step, float(self._penalties @ mended - step @ self.slopes[:, 0])

    def _merit(self, response: Array) -> float:
        if len(response) != len(self._known):
            return -math.inf
        known = np.where(self._known, response, 0)
        return float(known[0] + self._penalties @ known[1:].clip(0))

    def _moved(self, step: Array) -> Array:
        x = self._x.copy()
        moved = x[self._free] + step
        x[self._free] = np.where(moved < 1e-13, 0, np.where(moved > 1 - 1e-13, 1, moved)).clip(
            *self._walls
        )
        return x

    def advance(self, step: Array, promised: float) -> Search[bool]:
        merit, part, bend = self._merit(self._here), 1.0, np.zeros(len(step))
        surprises = []
        for trial in range(_TRIALS):
            x = self._moved(part * step + part**2 * bend)
            (there,) = yield from self._respond(x[None])
            rise = self._merit(there) - merit
            if rise < -1e-4 * part * promised and rise < 0:
                weights = np.append(1.0, self._multipliers)
                self._previous, self._x, self._here = (
                    ((x - self._x)[self._free], self.slopes, weights),
                    x,
                    there,
                )
                return True
            surprises.append(
                there[0] - self._here[0] - (x - self._x)[self._free] @ self.slopes[:, 0]
            )
            a_jump = (
                trial == 2 and 1e3 * self.noise < 0.7 * surprises[-2] < surprises[-1] < math.inf
            )
            if a_jump and (yield from self._wall_off(x, surprises[-1])):
                self._previous = None
                return True
            if trial == 0 and math.isfinite(rise) and (there[1:] > 0).any():
                # Curved constraints may reject a good step (Maratos), so bend it with them.
                shifted_limits = np.where(self._known, there, -1.0)[1:] - step @ self.slopes[:, 1:]
                if (solved := self._solve(shifted_limits, _MARGIN)) and np.linalg.norm(
                    solved[0] - step
                ) < np.linalg.norm(step):
                    bend = solved[0] - step
                    continue
            part *= (
                min(max(part * promised / (2 * (part * promised + rise)), 0.1), 0.5)
                if math.isfinite(rise) and promised > 0
                else 0.3
            )
        return False

    def _wall_off(self, beyond: Array, jump: float) -> Search[bool]:
        """If the objective jumps along one axis, as at a price break, make that place a bound."""
        x, free = self._x, self._free
        offsets = (beyond - x)[free]
        rises = (yield from self._respond(shifted(x, free, offsets)))[:, 0] - self._here[0]
        surprises = np.nan_to_num(rises - offsets * self.slopes[:, 0])
        k = int(surprises.argmax())
        if not 0.8 * jump < surprises[k] < 1.2 * jump:
            return False
        near, far = 0.0, offsets[k]
        while abs(far - near) > _MARGIN * 100:
            middle = (near + far) / 2
            (there,) = yield from self._respond(shifted(x, free[[k]], np.array([middle])))
            rise = there[0] - self._here[0]
            near, far = (
                (middle, far) if rise - middle * self.slopes[k, 0] < jump / 2 else (near, middle)
            )
        self._walls[int(offsets[k] > 0), k] = x[free[k]] + near
        return True

    def pull_inside(self) -> Search[None]:
        """Steps that only restore feasibility, for an end that is a hair outside."""
        self.slopes[:, 0], self._hessian = 0, np.eye(len(self._free))
        for attempt in range(_PULLS):
            if (
                self.limits.max(initial=0) <= 0
                or (solved := self._solve(self.limits, _MARGIN * 30**attempt)) is None
            ):
                return
            (there,) = yield from self._respond((x := self._moved(solved[0]))[None])
            if len(there) != len(self._known) or not np.isfinite(there[self._known]).all():
                return
            self._x, self._here = x, there


def _keep_bands_open(margins: Array, limits: Array, normals: Array) -> None:
    """The two sides of an equality leave a narrow band, which margins must not close."""
    sizes = np.abs(normals).sum(axis=0)
    for side in np.flatnonzero(np.abs(limits) < 1e-2 * sizes):
        opposite = np.abs(normals + normals[:, side, None]).sum(axis=0) < 1e-6 * sizes[side]
        if opposite.any():
            margins[side] = min(margins[side], -0.45 * (limits[side] + limits[opposite].max()))
