"""Quasi-Newton descent in the box, on finite differences. Integer variables stay as they are."""

import math

import numpy as np

from valleys._arrays import Array, Indices
from valleys.kernels.algebra import solve
from valleys.search.quasi_newton import EPSILON, bfgs_update, inward, shifted, soften, two_sided
from valleys.search.run import Point, Run, Search
from valleys.search.sqp import constrained_descent

_PROBE = 1e-5  # about the cube root of EPSILON, which balances rounding against truncation
_SHORTEST_PROBE = 1e-10
_LINE_TRIALS = 9
_HOPELESS = 0.03  # share of the gap to the rival that four iterations must gain


def descend(
    run: Run,
    start: Point,
    until: float,
    goal: float = -math.inf,
    reach: float = 0.2,
    rival: float = math.inf,
) -> Search[tuple[Point, bool]]:
    """Go downhill until stuck, at `goal`, or gaining too little ever to pass `rival`.

    `reach` bounds the first step. Also returns whether the end looks like a smooth minimum.
    """
    free = np.flatnonzero(run.grain == 0)
    if not (len(free) and goal < start.f < math.inf):
        return start, False
    if run.constrained:
        return (yield from constrained_descent(run, start, free, until, goal))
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
        reached = (yield from _line_search(run, here, direction, slope)) if slope < 0 else here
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
            slopes = yield from _one_sided(here, free, np.abs(curvatures))
        if gain > noise:
            soften(hessian, step, slopes - before)
            bfgs_update(hessian, step, slopes - before)
    return here, False


def _one_sided(here: Point, free: Indices, curvatures: Array) -> Search[Array]:
    sizes = 2 * np.sqrt(EPSILON * abs(here.f) / (curvatures + 1e-300))
    offsets = inward(here.x[free], sizes.clip(_SHORTEST_PROBE, 1e-7))
    values = yield shifted(here.x, free, offsets)
    return (values - here.f) / offsets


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


def _line_search(run: Run, here: Point, direction: Array, slope: float) -> Search[Point]:
    """A nearly exact search, projected on the box: a few trials cost less than one gradient."""
    length = float(np.abs(direction).max())
    tried = {0.0: here.f}
    steps = [min(1.0, 1 / length)]
    if run.batch_size > 2:
        steps = (steps[0] * 2 ** np.linspace(-4, 3, run.batch_size - 1)).tolist() + steps
    for _ in range(_LINE_TRIALS):
        values = yield (here.x + np.outer(steps, direction)).clip(0, 1)
        tried.update(zip(steps, values.tolist(), strict=True))
        best = min(tried, key=tried.__getitem__)
        following = _next_step(tried, best, slope)
        if abs(following - best) <= 0.1 * best or not 1e-16 < following * length < 4:
            break
        steps = [following]
    return Point((here.x + best * direction).clip(0, 1), tried[best])


def _next_step(tried: dict[float, float], best: float, slope: float) -> float:
    """The lowest point of a parabola through the best trial and its neighbours, safeguarded."""
    steps = sorted(tried)
    at = steps.index(best)
    if at == 0 or len(steps) == 2:
        step = steps[1]
        excess = tried[step] - tried[0.0] - slope * step
        ratio = -slope * step / (2 * excess) if excess > 0 else math.inf
        return step * (min(max(ratio, 0.03), 0.5) if at == 0 else min(ratio, 30))
    last = at == len(steps) - 1
    a, b, c = steps[at - 2 : at + 1] if last else steps[at - 1 : at + 2]
    left, right = (tried[b] - tried[a]) / (b - a), (tried[c] - tried[b]) / (c - b)
    if not left < right < math.inf:
        return 4 * best if last else (b + c) / 2
    return min((a + b) / 2 - left * (c - a) / (2 * (right - left)), 30 * best)
