"""A nearly exact line search by safeguarded parabolas (Nocedal and Wright, 2006, §3.5)."""

import math

import numpy as np

from valleys._arrays import Array
from valleys.search.protocol import Point, Search
from valleys.search.run import Run

_LINE_TRIALS = 9


def line_search(run: Run, here: Point, direction: Array, slope: float) -> Search[Point]:
    """Return the lowest point found along a direction with this slope, projected on the box."""
    length = float(np.abs(direction).max())
    tried = {0.0: here.f}
    steps = [min(1.0, 1 / length)]
    if run.batch_size > 2:
        steps = (steps[0] * 2 ** np.linspace(-4, 3, run.batch_size - 1)).tolist() + steps
    for _ in range(_LINE_TRIALS):
        values = yield run.lattice.inside(here.x + np.outer(steps, direction))
        tried.update(zip(steps, values.tolist(), strict=True))
        best = min(tried, key=tried.__getitem__)
        following = _next_step(tried, best, slope)
        if abs(following - best) <= 0.1 * best or not 1e-16 < following * length < 4:
            break
        steps = [following]
    return Point(run.lattice.inside(here.x + best * direction), tried[best])


def _next_step(tried: dict[float, float], best: float, slope: float) -> float:
    """Return the lowest point of a parabola through the best trial and its neighbours."""
    steps = sorted(tried)
    at = steps.index(best)
    if at == 0 or len(steps) == 2:
        step = steps[1]
        excess = tried[step] - tried[0.0] - slope * step
        ratio = -slope * step / (2 * excess) if excess > 0 else math.inf
        return step * (min(max(ratio, 0.03), 0.5) if at == 0 else min(ratio, 30))
    last = at == len(steps) - 1
    a, b, c = steps[at - 2 : at + 1] if last else steps[at - 1 : at + 2]
    left = (tried[b] - tried[a]) / (b - a)
    right = (tried[c] - tried[b]) / (c - b)
    if not left < right < math.inf:
        return 4 * best if last else (b + c) / 2
    return min((a + b) / 2 - left * (c - a) / (2 * (right - left)), 30 * best)
