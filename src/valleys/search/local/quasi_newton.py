"""BFGS in the box, on finite differences (Nocedal and Wright, 2006, Algorithm 6.1).

The first Hessian is the measured diagonal. Gradients are forward differences until the steps become
small, and central ones from then on. Their step follows the measured noise of the values. Variables
that are pressed against a face are held, and the line search is nearly exact, since a few trials
cost less than one gradient.
"""

from collections.abc import Callable

import numpy as np

from valleys._arrays import Array, Indices
from valleys.kernels.algebra import solve
from valleys.search.local.differences import (
    EPSILON,
    LONGEST_PROBE,
    balanced,
    central,
    derivatives,
    forward_offsets,
    merits_at,
)
from valleys.search.local.hessian import bfgs_update, soften
from valleys.search.local.line_search import line_search
from valleys.search.local.status import FTOL_MARGIN, Descent, DescentLimits, Status
from valleys.search.noise import measure_noise
from valleys.search.protocol import Point, Search
from valleys.search.run import Run

_PROBE = 1e-5  # about the cube root of EPSILON, which balances rounding against truncation
_FORGOTTEN = 0.1  # A model that has been softened so far was learnt on a wall.
_FLATTER = 0.5  # of the curvature there
_FORGETTING = 40  # variables; with fewer, the updates soon mend it
_CENTRAL = 4  # times a forward step; curvature does not spoil a central difference
_DISAPPOINTING = 0.05  # of the promised gain: the gradient may be noisier than was thought
_CUTOFF = 0.03  # share of the gap to the incumbent that four iterations must gain

# Is told of a point, the model's step from it and the gain that this promises. True ends a descent.
NearEnough = Callable[[Point, Array, float], bool]


def quasi_newton(
    run: Run, start: Point, limits: DescentLimits, near_enough: NearEnough | None = None
) -> Search[Descent]:
    """Descend in the continuous variables. `near_enough` may call the descent off."""
    free = run.lattice.continuous_axes
    precision = run.archive.precision
    here = start
    noise = precision.noise(here.f)
    probe = min(max(_PROBE, (noise / (abs(here.f) + 1e-300)) ** (1 / 3) / 3), LONGEST_PROBE)
    gradient, curvatures = yield from central(*here, free, probe)
    hessian = _first_hessian(gradient, curvatures, limits.reach)
    stiffness = np.abs(curvatures).sum()  # where the model was begun
    needs_central = False
    is_central = True  # the gradient at hand
    gains: list[float] = []
    softened = 1.0  # the product of the factors, since the diagonal was measured
    while run.used < limits.until:
        if not np.isfinite(gradient).all():
            return Descent(here, Status.STALLED)
        direction = _newton_step(run, here.x, free, gradient, hessian)
        slope = float(gradient @ direction[free])
        least_gain = 4 * EPSILON * abs(here.f) + noise
        promises_nothing = -slope <= least_gain or np.abs(direction).max() < 1e-14
        if is_central and promises_nothing:
            return Descent(here, Status.CONVERGED)
        negligible = FTOL_MARGIN * run.archive.negligible(here.f)
        if gains and max(*gains[-2:], abs(slope)) < negligible:
            return Descent(here, Status.CONVERGED)
        if near_enough and near_enough(here, direction, -slope / 2):
            return Descent(here, Status.ABANDONED)

        reached = (yield from line_search(run, here, direction, slope)) if slope < 0 else here
        gain = here.f - reached.f
        step = (reached.x - here.x)[free]
        length = np.abs(step).max()
        here = reached
        if here.f <= limits.goal:
            return Descent(here, Status.REACHED_GOAL)
        is_disappointing = gain < _DISAPPOINTING * -slope
        if is_disappointing and precision.limited and not precision.is_measured_near(here.f):
            yield from measure_noise(run, here)
        elif gain <= least_gain or length < 1e-13:
            if is_central:
                is_stationary = -slope <= 1e-3 * run.archive.resolution(here.f) + 10 * noise
                return Descent(here, Status.CONVERGED if is_stationary else Status.STALLED)
            needs_central = True
        gains.append(gain)
        if len(gains) > 3 and sum(gains[-4:]) < _CUTOFF * (here.f - limits.incumbent):
            return Descent(here, Status.ABANDONED)

        needs_central = needs_central or length < 1e-7
        is_central = needs_central
        noise = precision.noise(here.f)
        previous = gradient
        if noise:  # Measured curvatures would be mostly noise.
            curvatures = hessian.diagonal().copy()
        if limits.forgets and len(free) > _FORGETTING and softened < _FORGOTTEN and not noise:
            gradient, curvatures = yield from central(*here, free, probe)
            softened = 1.0
            # On a quadratic the diagonal is as it was, and the model has been softened rightly.
            if np.abs(curvatures).sum() < _FLATTER * stiffness:
                hessian = _first_hessian(gradient, curvatures, limits.reach)
                stiffness = np.abs(curvatures).sum()
                continue
        elif is_central:
            sizes = _central_steps(length, curvatures, noise)
            gradient, curvatures = yield from central(*here, free, sizes)
        else:
            offsets = forward_offsets(here.x[free], here.f, np.abs(curvatures), noise)
            gradient = (yield from derivatives(merits_at, *here, free, offsets)).jacobian[:, 0]
        if gain > least_gain:
            softened *= soften(hessian, step, gradient - previous)
            bfgs_update(hessian, step, gradient - previous)
    return Descent(here, Status.OUT_OF_BUDGET)


def _central_steps(last_step: float, curvatures: Array, noise: float) -> Array | float:
    """Return steps as short as the last one of the descent, unless noise calls for longer ones."""
    size = min(_PROBE, max(last_step, 1e-7))
    return (_CENTRAL * balanced(noise, curvatures)).clip(size, LONGEST_PROBE) if noise else size


def _first_hessian(gradient: Array, curvatures: Array, reach: float) -> Array:
    """Return the measured diagonal, raised where it would send a coordinate beyond `reach`."""
    diagonal = np.maximum(np.abs(curvatures), np.abs(gradient) / reach)
    return np.diag(np.maximum(diagonal, 1e-12 * diagonal.max() + 1e-300))


def _newton_step(run: Run, x: Array, free: Indices, gradient: Array, hessian: Array) -> Array:
    """Return the step, shape (D,), in the coordinates that are not pressed against a face."""
    moving = ~run.lattice.pressed(x, gradient, free)
    block = hessian if moving.all() else hessian[np.ix_(moving, moving)]
    step = solve(block, -gradient[moving])
    if step is None:
        hessian[:] = np.diag(np.abs(hessian.diagonal()) + 1e-300)
        step = -gradient[moving] / hessian.diagonal()[moving]
    direction = np.zeros(len(x))
    direction[free[moving]] = np.nan_to_num(step)
    return direction
