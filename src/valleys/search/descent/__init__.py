"""Local descents, on the user's gradient or on differences. Integer variables stay as they are."""

import math

import numpy as np

from valleys.search.descent.audit import audit
from valleys.search.descent.limited_memory import End, Limits, limited_memory
from valleys.search.descent.quasi_newton import quasi_newton
from valleys.search.descent.sqp import sqp
from valleys.search.run import Point, Run, Search

_HOPE = 30  # times the gain of its last iterations, which a descent on the gradient may yet gain


def descend(
    run: Run,
    start: Point,
    until: float,
    goal: float = -math.inf,
    reach: float = 0.2,
    incumbent: float = math.inf,
) -> Search[tuple[Point, bool]]:
    """Go downhill until stuck, at `goal`, or gaining too little ever to pass `incumbent`.

    `reach` bounds the first step. Also returns whether the end looks like a smooth minimum.
    """
    free = np.flatnonzero(run.lattice.grain == 0)
    if not (len(free) and goal < start.f < math.inf):
        return start, False
    if run.constrained:
        end, smooth = yield from sqp(run, start, free, until, goal, incumbent)
    elif run.has_gradient:
        return (yield from _on_the_gradient(run, start, until, goal, reach, incumbent))
    else:
        end, smooth = yield from quasi_newton(run, start, free, until, goal, reach, incumbent)
    if smooth:
        run.confirmed = min(run.confirmed, end.f)
    return end, smooth


def _on_the_gradient(
    run: Run, start: Point, until: float, goal: float, reach: float, incumbent: float
) -> Search[tuple[Point, bool]]:
    found = yield from limited_memory(
        run, start.x, until, reach, Limits(0.0, incumbent, _HOPE), goal
    )
    arrived = found.end in (End.CONVERGED, End.STALLED)
    if arrived and found.point.f <= run.level():  # here a small error of the gradient shows best
        yield from audit(run, found.point.x, found.record)
    smooth = arrived and found.promise <= run.archive.resolution(found.point.f)
    return found.point if found.point.f < start.f else start, smooth and run.has_gradient
