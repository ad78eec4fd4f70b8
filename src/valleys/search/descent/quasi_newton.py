"""Quasi-Newton descent in the box, on finite differences."""

from collections.abc import Callable

import numpy as np

from valleys._arrays import Array, Indices
from valleys.kernels.algebra import solve
from valleys.search.descent.differences import (
    EPSILON,
    LONGEST_PROBE,
    balanced,
    central,
    derivatives,
    forward_offsets,
    merits_at,
)
from valleys.search.descent.hessian import bfgs_update, soften
from valleys.search.descent.line_search import line_search
from valleys.search.noise import measure_noise
from valleys.search.run import Point, Run, Search

_PROBE = 1e-5  # about the cube root of EPSILON, which balances rounding against truncation
_CENTRAL = 4  # times a forward step; curvature does not spoil a central difference
_DISAPPOINTING = 0.05  # of the promised gain: the gradient may be noisier than was thought
_CUTOFF = 0.03  # share of the gap to the incumbent that four iterations must gain

# Is told of a point, the model's step from it and the gain that this promises. True ends a descent.
NearEnough = Callable[[Point, Array, float], bool]


def quasi_newton(
    run: Run,
    start: Point,
    free: Indices,
    until: float,
    goal: float,
    reach: float,
    incumbent: float,
    near_enough: NearEnough | None = None,
) -> Search[tuple[Point, bool]]:
    here = start
    precision = run.archive.precision
    jitter = precision.noise(here.f)
    probe = min(max(_PROBE, (jitter / (abs(here.f) + 1e-300)) ** (1 / 3) / 3), LONGEST_PROBE)
    gradient, curvatures = yield from central(*here, free, probe)
    hessian = _first_hessian(gradient, curvatures, reach)
    precise = False
    was_precise = True
    gains = []
    while run.used < until and np.isfinite(gradient).all():
        direction = _newton_step(run, here.x, free, gradient, hessian)
        slope = float(gradient @ direction[free])
        noise = 4 * EPSILON * abs(here.f) + jitter
        if was_precise and (-slope <= noise or np.abs(direction).max() < 1e-14):
            return here, True
        if near_enough and near_enough(here, direction, -slope / 2):
            break
        reached = (yield from line_search(run, here, direction, slope)) if slope < 0 else here
        gain = here.f - reached.f
        step = (reached.x - here.x)[free]
        here = reached
        if here.f <= goal:
            break
        length = np.abs(step).max()
        disappointed = gain < _DISAPPOINTING * -slope
        if disappointed and precision.limited and not precision.is_measured_near(here.f):
            yield from measure_noise(run, here)
        elif gain <= noise or length < 1e-13:
            if was_precise:
                return here, -slope <= 1e-3 * run.archive.resolution(here.f) + 10 * jitter
            precise = True
        gains.append(gain)
        if len(gains) > 3 and sum(gains[-4:]) < _CUTOFF * (here.f - incumbent):
            break
        precise = precise or length < 1e-7
        jitter = precision.noise(here.f)
        before = gradient
        was_precise = precise
        if jitter:  # measured curvatures would be mostly noise
            curvatures = hessian.diagonal().copy()
        if precise:
            size = min(_PROBE, max(length, 1e-7))
            sizes = (
                (_CENTRAL * balanced(jitter, curvatures)).clip(size, LONGEST_PROBE)
                if jitter
                else size
            )
            gradient, curvatures = yield from central(*here, free, sizes)
        else:
            offsets = forward_offsets(here.x[free], here.f, np.abs(curvatures), jitter)
            gradient = (yield from derivatives(merits_at, *here, free, offsets)).jacobian[:, 0]
        if gain > noise:
            soften(hessian, step, gradient - before)
            bfgs_update(hessian, step, gradient - before)
    return here, False


def _first_hessian(gradient: Array, curvatures: Array, reach: float) -> Array:
    """The measured diagonal, raised where it would send a coordinate beyond `reach`."""
    diagonal = np.maximum(np.abs(curvatures), np.abs(gradient) / reach)
    return np.diag(np.maximum(diagonal, 1e-12 * diagonal.max() + 1e-300))


def _newton_step(run: Run, x: Array, free: Indices, gradient: Array, hessian: Array) -> Array:
    """The step in the coordinates that are not pressed against a face."""
    moving = ~run.lattice.pressed(x, gradient, free)
    block = hessian if moving.all() else hessian[np.ix_(moving, moving)]
    step = solve(block, -gradient[moving])
    if step is None:
        hessian[:] = np.diag(np.abs(hessian.diagonal()) + 1e-300)
        step = -gradient[moving] / hessian.diagonal()[moving]
    direction = np.zeros(len(x))
    direction[free[moving]] = np.nan_to_num(step)
    return direction
