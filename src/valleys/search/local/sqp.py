"""Sequential quadratic programming: the descent for problems with constraints.

It is the line-search SQP of Nocedal and Wright (Numerical Optimization, 2006, Algorithm 18.3), with
a penalty for each constraint as in Powell's (1978) merit function. With c(x) ≤ 0 for feasible:

1. `linearise`: ∇f and the constraint Jacobian A, as given or by differences. B, which stands for
   the Hessian of the Lagrangian, gets a damped BFGS update with y = ∇L(x₊, λ) − ∇L(x, λ).
2. `solve`: the step p and the multipliers λ minimise ∇fᵀp + ½ pᵀBp subject to c + Ap ≤ 0.
3. `line_search`: backtrack on φ = f + Σ μᵢ max(cᵢ, 0) until it has fallen by Armijo's share of the
   model's promise. A rejected full step is first given a second-order correction.

Three things are ours, for black boxes. Steps aim a hair inside the constraints, and
`restore_feasibility` mends an end that is outside. A response that cannot be computed takes no
part. A jump in f along one axis becomes a bound.
"""

import math
from collections.abc import Sequence

import numpy as np

from valleys._arrays import Array, Indices
from valleys.problem.records import Record
from valleys.search.axes import shifted
from valleys.search.local.differences import LONGEST_PROBE, derivatives, paired_offsets
from valleys.search.local.gradient_check import check_gradient
from valleys.search.local.hessian import bfgs_update
from valleys.search.local.quadratic import quadratic_step
from valleys.search.local.status import FTOL_MARGIN, Descent, DescentLimits, Status
from valleys.search.protocol import Point, Search, best_of, observe
from valleys.search.run import Run

_PROBE = 2e-8  # about the root of the machine's precision
_MARGIN = 1e-12  # of the box: aim this far inside each constraint, so that the end is feasible
_SETTLED = 1e-9  # of the box
# Distances to the constraints, as parts of the box.
_NEARLY_FEASIBLE = 1e-6
_RESTORABLE = 1e-3
_FIRST_STEP = 0.2  # of the box, at most
_ARMIJO = 1e-4
_PENALTY = 1.5  # times its multiplier; above 1, the step goes downhill in φ
_TRIALS = 8  # of a line search
_RESETS = 3  # of the Hessian, after line searches that fail
_RESTORATIONS = 5  # attempts at a feasible end, each aimed thirty times further inside
_CUTOFF = 0.003  # of the gap to the incumbent: a feasible point that promises less is given up
# A violation that stays above this part of itself for so long.
_STUCK = 0.97
_STUCK_STEPS = 6


def sqp(run: Run, start: Point, limits: DescentLimits) -> Search[Descent]:
    """Descend to a feasible Karush–Kuhn–Tucker point, and return the best point seen."""
    iterate = _Iterate(run, start, run.lattice.continuous_axes)
    resets = 0
    violations: list[float] = []
    status = Status.OUT_OF_BUDGET
    yield from iterate.evaluate()
    while run.used < limits.until and iterate.best.f > limits.goal:
        if not (yield from iterate.linearise()):
            status = Status.STALLED
            break
        solved = iterate.solve()
        if solved is None:
            resets += 1
            if resets > _RESETS:
                status = Status.STALLED
                break
            iterate.reset_hessian()
            continue
        step, promised = solved
        violations.append(float(iterate.constraints.clip(0).sum()))
        is_feasible = iterate.distance_to_feasibility() < _NEARLY_FEASIBLE
        is_hopeless = promised < _CUTOFF * (iterate.value - limits.incumbent)
        if is_hopeless if is_feasible else _is_stuck(violations):
            status = Status.ABANDONED
            break
        least_gain = iterate.noise
        if len(violations) > 2:  # The first steps are cut short, and promise too little.
            least_gain += FTOL_MARGIN * run.archive.negligible(iterate.value)
        is_settled = np.abs(step).max() < _SETTLED or (is_feasible and promised <= least_gain)
        if not is_settled and (yield from iterate.line_search(step, promised)):
            continue
        if not (is_settled or is_feasible) and resets < _RESETS:
            resets += 1
            iterate.reset_hessian()
            continue
        yield from iterate.check_the_gradient()
        yield from iterate.restore_feasibility()
        is_stationary = is_settled or promised < run.archive.resolution(iterate.value)
        has_converged = is_stationary and iterate.best.f < run.infeasible
        return Descent(iterate.best, Status.CONVERGED if has_converged else Status.STALLED)

    if iterate.best.f <= limits.goal:
        return Descent(iterate.best, Status.REACHED_GOAL)
    would_lead = iterate.jacobian.size and iterate.value < min(limits.incumbent, iterate.best.f)
    if would_lead and iterate.distance_to_feasibility() < _RESTORABLE:
        yield from iterate.restore_feasibility()
    return Descent(iterate.best, status)


def _is_stuck(violations: list[float]) -> bool:
    """Tell whether the last few iterations have hardly reduced the violation."""
    earlier = violations[:-_STUCK_STEPS]
    lately = violations[-_STUCK_STEPS:]
    return bool(earlier) and min(lately) > _STUCK * earlier[-1]


class _Iterate:
    """A response is f and then c. `jacobian` has a column for each, and a row for each variable."""

    def __init__(self, run: Run, start: Point, free: Indices) -> None:
        self._run = run
        self._free = free
        self.best = start
        self._x = start.x
        self._has_failed = False  # f has been undefined, so differences need room inside
        self.jacobian = np.empty((0, 0))
        self._defined = np.empty(0, dtype=bool)
        self._bounds = run.lattice.faces[:, free]  # the box, and jumps within it
        self._hessian: Array | None = None
        self._latest: Sequence[Record | None] = ()  # the record of the first of the latest points
        self._last_step: tuple[Array, Array, Array] | None = None  # with its Jacobian and (1, λ)

    def _respond(self, points: Array) -> Search[Array]:
        """Evaluate points, and return a row (f, c) for each."""
        found = yield from observe(points)
        self._latest = found.rows[:1]
        if found.merits.min() < self.best.f:
            self.best = best_of(points, found.merits)
        self._has_failed = self._has_failed or not np.isfinite(found.values).all()
        return np.column_stack([found.values, found.constraints])

    def evaluate(self) -> Search[None]:
        (self._here,) = yield from self._respond(self._x[None])
        self._records = self._latest

    def _move_to(self, x: Array, response: Array) -> None:
        """Make the point that was evaluated last the iterate."""
        self._x = x
        self._here = response
        self._records = self._latest

    def check_the_gradient(self) -> Search[None]:
        if self._run.has_gradient and self.value <= self._run.level():
            yield from check_gradient(self._run, self._x, self._records[0])

    @property
    def value(self) -> float:
        return float(self._here[0]) if self._defined[0] else math.inf

    @property
    def constraints(self) -> Array:
        return np.where(self._defined, self._here, -1.0)[1:]

    @property
    def noise(self) -> float:
        if not self._defined[0]:
            return 0.0
        return 1e-15 * abs(self.value) + self._run.archive.precision.noise(self.value)

    def distance_to_feasibility(self) -> float:
        """Estimate it to first order, as a share of the box."""
        steepness = np.abs(self.jacobian[:, 1:]).sum(axis=0) + 1e-300
        return float((self.constraints / steepness).max(initial=0))

    def _probe(self) -> float:
        """For noisy values, the cube root of the noise, which suits central differences."""
        precision = self._run.archive.precision
        value = self._here[0]
        if not precision.limited:
            return _PROBE
        slope = math.hypot(*self.jacobian[:, 0]) if self.jacobian.size else 0
        own = precision.noise(value) / max(abs(value), slope, 1e-300) if math.isfinite(value) else 0
        relative = max(own, precision.of_constraints)
        return min(max(_PROBE, relative ** (1 / 3) / 5 if relative > 1e-13 else 0), LONGEST_PROBE)

    def _given_jacobian(self) -> Search[Array | None]:
        """Return the user's derivatives, or None if there are none to trust."""
        run = self._run
        if run.gradients is None or not run.has_gradient:
            return None
        if not run.gradients.trust.checked:
            yield from check_gradient(run, self._x, self._records[0])
        jacobian = run.gradients.jacobian(self._records[0])
        return None if jacobian is None else jacobian[self._free]

    def _differences(self) -> Search[Array | None]:
        """Return the Jacobian by differences, or None if more constraints have shown meanwhile."""
        x = self._x
        free = self._free
        probe = self._probe()
        here = self._here
        widths = []

        def respond(points: Array) -> Search[Array]:
            found = yield from self._respond(points)
            widths.append(found.shape[1])
            return found if widths[-1] == len(here) else np.tile(here, (len(points), 1))

        ahead, behind = paired_offsets(x[free], probe)
        across = (x[free] + ahead) != (x[free] + ahead).clip(*self._bounds)
        ahead, behind = np.where(across, behind, ahead), np.where(across, ahead, behind)
        found = yield from derivatives(respond, x, here, free, ahead, behind, probe > _PROBE)
        return found.jacobian if widths[-1] == len(here) else None

    def linearise(self) -> Search[bool]:
        """Update the Jacobian and the Hessian. Returns False if there is nothing to follow."""
        here = self._here
        jacobian = yield from self._given_jacobian()
        if jacobian is None and (jacobian := (yield from self._differences())) is None:
            yield from self.evaluate()
            return len(self._here) > len(here) and (yield from self.linearise())
        finite = np.isfinite(jacobian)
        defined = np.isfinite(here) & finite.any(axis=0)
        if len(defined) != len(self._defined) or (defined != self._defined).any():
            self.reset_hessian()
            self._penalties = np.zeros(len(defined) - 1)
        self._defined = defined
        self.jacobian = np.where(finite & defined, jacobian, 0)
        if self._last_step and self._hessian is not None:
            step, before, weights = self._last_step
            bfgs_update(self._hessian, step, (self.jacobian - before) @ weights)
        return bool(defined[0] or (self.constraints > 0).any())

    def reset_hessian(self) -> None:
        self._hessian = self._last_step = None

    def _subproblem(self, constraints: Array, depth: float) -> tuple[Array, Array] | None:
        """Return the step and the multipliers, aiming `depth` inside these constraints."""
        if self._hessian is None:
            stiffness = math.hypot(*self.jacobian[:, 0]) / _FIRST_STEP or 1.0
            self._hessian = np.eye(len(self._free)) * stiffness
        x = self._x[self._free]
        gradients = self.jacobian[:, 1:]
        margins = depth * np.abs(gradients).sum(axis=0)
        if self._has_failed:
            margins = np.maximum(margins, 1.5 * self._probe() * np.abs(gradients).max(axis=0))
        if depth > _MARGIN or self._has_failed:
            _keep_bands_open(margins, constraints, gradients)
        room = self._bounds[0] - x, self._bounds[1] - x
        return quadratic_step(room, constraints, margins, self.jacobian, self._hessian)

    def solve(self) -> tuple[Array, float] | None:
        """Return the step, and the fall of φ that the linear model promises for it."""
        constraints = self.constraints
        if (solved := self._subproblem(constraints, _MARGIN)) is None:
            return None
        step, self._multipliers = solved
        halfway = (self._penalties + self._multipliers) / 2
        self._penalties = np.maximum(_PENALTY * self._multipliers, halfway)
        mended = constraints.clip(0) - (constraints + step @ self.jacobian[:, 1:]).clip(0)
        return step, float(self._penalties @ mended - step @ self.jacobian[:, 0])

    def _phi(self, response: Array) -> float:
        """Return the merit function φ of a response."""
        if len(response) != len(self._defined):
            return -math.inf  # go there, and linearise all the constraints that have now shown
        defined = np.where(self._defined, response, 0)
        return float(defined[0] + self._penalties @ defined[1:].clip(0))

    def _moved(self, step: Array) -> Array:
        """Return the iterate plus a step, snapped to the faces that it nearly touches."""
        x = self._x.copy()
        moved = x[self._free] + step
        low, high = self._run.lattice.faces[:, self._free]
        snapped = np.where(moved < low + 1e-13, low, np.where(moved > high - 1e-13, high, moved))
        x[self._free] = snapped.clip(*self._bounds)
        return x

    def line_search(self, step: Array, promised: float) -> Search[bool]:
        """Backtrack on the arc x + α·step + α²·correction. Returns whether it has moved."""
        phi = self._phi(self._here)
        alpha = 1.0
        correction = np.zeros(len(step))
        misses = []
        for trial in range(_TRIALS):
            x = self._moved(alpha * step + alpha**2 * correction)
            (there,) = yield from self._respond(x[None])
            rise = self._phi(there) - phi
            taken = (x - self._x)[self._free]
            if rise < -_ARMIJO * alpha * promised and rise < 0:
                self._last_step = taken, self.jacobian, np.append(1.0, self._multipliers)
                self._move_to(x, there)
                return True
            # A smooth f comes nearer to its linear model as the step shrinks. A jump does not.
            misses.append(there[0] - self._here[0] - taken @ self.jacobian[:, 0])
            a_jump = trial == 2 and 1e3 * self.noise < 0.7 * misses[-2] < misses[-1] < math.inf
            if a_jump and (yield from self._bound_at_a_jump(taken, misses[-1])):
                self._last_step = None
                return True
            rejected_outside = trial == 0 and math.isfinite(rise) and (there[1:] > 0).any()
            if rejected_outside and (found := self._correction(step, there)) is not None:
                correction = found
            elif math.isfinite(rise) and promised > 0:  # the lowest point of a parabola
                alpha *= min(max(alpha * promised / (2 * (alpha * promised + rise)), 0.1), 0.5)
            else:
                alpha *= 0.3
        return False

    def _correction(self, step: Array, there: Array) -> Array | None:
        """Curved constraints may reject a good step (Maratos): solve again with c(x + p) − Ap."""
        constraints = np.where(self._defined, there, -1.0)[1:] - step @ self.jacobian[:, 1:]
        if (solved := self._subproblem(constraints, _MARGIN)) is None:
            return None
        return solved[0] - step if np.linalg.norm(solved[0] - step) < np.linalg.norm(step) else None

    def _bound_at_a_jump(self, offsets: Array, jump: float) -> Search[bool]:
        """If f jumps along one axis, as at a price break, bisect for the place."""
        x = self._x
        free = self._free
        rises = (yield from self._respond(shifted(x, free, offsets)))[:, 0] - self._here[0]
        misses = np.nan_to_num(rises - offsets * self.jacobian[:, 0])
        k = int(misses.argmax())
        if not 0.8 * jump < misses[k] < 1.2 * jump:
            return False
        near = 0.0
        far = offsets[k]
        while abs(far - near) > _MARGIN * 100:
            middle = (near + far) / 2
            (there,) = yield from self._respond(shifted(x, free[[k]], np.array([middle])))
            smooth = there[0] - self._here[0] - middle * self.jacobian[k, 0] < jump / 2
            near, far = (middle, far) if smooth else (near, middle)
        self._bounds[int(offsets[k] > 0), k] = x[free[k]] + near
        return True

    def restore_feasibility(self) -> Search[None]:
        """Take the shortest steps to the linearised constraints, from a hair outside."""
        self.jacobian[:, 0] = 0
        self._hessian = np.eye(len(self._free))
        for attempt in range(_RESTORATIONS):
            if self.constraints.max(initial=0) <= 0:
                return
            if (solved := self._subproblem(self.constraints, _MARGIN * 30**attempt)) is None:
                return
            (there,) = yield from self._respond((x := self._moved(solved[0]))[None])
            if len(there) != len(self._defined) or not np.isfinite(there[self._defined]).all():
                return
            self._move_to(x, there)


def _keep_bands_open(margins: Array, constraints: Array, gradients: Array) -> None:
    """Reduce the margins that would close the narrow band between an equality's two sides."""
    sizes = np.abs(gradients).sum(axis=0)
    for side in np.flatnonzero(np.abs(constraints) < 1e-2 * sizes):
        opposite = np.abs(gradients + gradients[:, side, None]).sum(axis=0) < 1e-6 * sizes[side]
        if opposite.any():
            width = -(constraints[side] + constraints[opposite].max())
            margins[side] = min(margins[side], 0.45 * width)
