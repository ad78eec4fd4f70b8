"""Quasi-Newton descent in the box, on finite differences."""

import numpy as np

from valleys._arrays import Array, Indices
from valleys.kernels.algebra import solve
from valleys.search.descent.differences import EPSILON, one_sided, two_sided
from valleys.search.descent.hessian import bfgs_update, soften
from valleys.search.descent.line_search import line_search
from valleys.search.run import Point, Run, Search

_PROBE = 1e-5  # about the cube root of EPSILON, which balances rounding against truncation
_HOPELESS = 0.03  # share of the gap to the rival that four iterations must gain


def quasi_newton(
    run: Run, start: Point, free: Indices, until: float, goal: float, reach: float, rival: float
) -> Search[tuple[Point, bool]]:
    here = start
    slopes, curvatures = yield from two_sided(*here, free, _PROBE)
    hessian = _first_hessian(slopes, curvatures, reach)
    precise, was_precise, gains = False, True, []
    while run.used < until and np.isfinite(slopes).all():
        direction = _newton_step(here.x, free, slopes, hessian)
        slope = float(slopes @ direction[free])
        noise = 4 * EPSILON * abs(here.f)
        if was_precise and (-slope <= noise or np.abs(direction).max() < 1e-14):
            return here, True
        reached = (yield from line_search(run, here, direction, slope)) if slope < 0 else here
        gain, step = here.f - reached.f, (reached.x - here.x)[free]
        here = reached
        if here.f <= goal:
            break
        length = np.abs(step).max()
        if gain <= noise or length < 1e-13:
            if was_precise:
                return here, -slope <= 1e-3 * run.archive.resolution(here.f)
            precise = True
        gains.append(gain)
        if len(gains) > 3 and sum(gains[-4:]) < _HOPELESS * (here.f - rival):
            break
        precise = precise or length < 1e-7
        before, was_precise = slopes, precise
        if precise:
            size = min(_PROBE, max(length, 1e-7))
            slopes, curvatures = yield from two_sided(*here, free, size)
        else:
            slopes = yield from one_sided(here, free, np.abs(curvatures))
        if gain > noise:
            soften(hessian, step, slopes - before)
            bfgs_update(hessian, step, slopes - before)
    return here, False


def _first_hessian(slopes: Array, curvatures: Array, reach: float) -> Array:
    """The measured diagonal, raised where it would send a coordinate beyond `reach`."""
    diagonal = np.maximum(np.abs(curvatures), np.abs(slopes) / reach)
    return np.diag(np.maximum(diagonal, 1e-12 * diagonal.max() + 1e-300))


def _newton_step(x: Array, free: Indices, slopes: Array, hessian: Array) -> Array:
    """The step in the coordinates that are not pressed against a face."""
    moving = ~(((x[free] <= 0) & (slopes > 0)) | ((x[free] >= 1) & (slopes < 0)))
    block = hessian if moving.all() else hessian[np.ix_(moving, moving)]
    step = solve(block, -slopes[moving])
    if step is None:
        hessian[:] = np.diag(np.abs(hessian.diagonal()) + 1e-300)
        step = -slopes[moving] / hessian.diagonal()[moving]
    direction = np.zeros(len(x))
    direction[free[moving]] = np.nan_to_num(step)
    return direction
