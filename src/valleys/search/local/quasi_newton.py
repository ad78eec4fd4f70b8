"""BFGS in the box, on finite differences (Nocedal and Wright, 2006, chapters 6 and 7).

The models of curvature are in `curvature.py`. Gradients are forward differences until the steps
become small, and central ones from then on. Their step follows the measured noise of the values.
Variables that are pressed against a face are held, and the line search is nearly exact, since a few
trials cost less than one gradient.
"""

from collections.abc import Callable

import numpy as np

from valleys._arrays import Array
from valleys.search.local.curvature import DenseBfgs, LimitedBfgs
from valleys.search.local.differences import (
    EPSILON,
    LONGEST_PROBE,
    balanced,
    central,
    derivatives,
    forward_offsets,
    merits_at,
)
from valleys.search.local.line_search import line_search
from valleys.search.local.status import FTOL_MARGIN, Descent, DescentLimits, Status
from valleys.search.noise import measure_noise
from valleys.search.protocol import Point, Search
from valleys.search.run import Run

_PROBE = 1e-5  # about the cube root of EPSILON, which balances rounding against truncation
_MOST_DENSE = 40  # variables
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
    is_dense = limits.always_dense or len(free) <= _MOST_DENSE
    model = (DenseBfgs if is_dense else LimitedBfgs)(gradient, curvatures, limits.reach)
    needs_central = False
    is_central = True  # the gradient at hand
    gains: list[float] = []

    while run.used < limits.until:
        if not np.isfinite(gradient).all():
            return Descent(here, Status.STALLED)
        moving = ~run.lattice.pressed(here.x, gradient, free)
        direction = np.zeros(run.dim)
        direction[free[moving]] = np.nan_to_num(model.step(gradient, moving))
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
            curvatures = model.diagonal()
        if is_central:
            sizes = _central_steps(length, curvatures, noise)
            gradient, curvatures = yield from central(*here, free, sizes)
        else:
            offsets = forward_offsets(here.x[free], here.f, np.abs(curvatures), noise)
            gradient = (yield from derivatives(merits_at, *here, free, offsets)).jacobian[:, 0]
        if gain > least_gain:
            model.update(step, gradient - previous)
    return Descent(here, Status.OUT_OF_BUDGET)


def _central_steps(last_step: float, curvatures: Array, noise: float) -> Array | float:
    """Return steps as short as the last one of the descent, unless noise calls for longer ones."""
    size = min(_PROBE, max(last_step, 1e-7))
    return (_CENTRAL * balanced(noise, curvatures)).clip(size, LONGEST_PROBE) if noise else size
