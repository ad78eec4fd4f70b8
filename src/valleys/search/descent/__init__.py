"""Local descents on finite differences. Integer variables stay as they are."""

import math

import numpy as np

from valleys.search.descent.quasi_newton import quasi_newton
from valleys.search.descent.sqp import sqp
from valleys.search.run import Point, Run, Search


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
        return (yield from sqp(run, start, free, until, goal, incumbent))
    return (yield from quasi_newton(run, start, free, until, goal, reach, incumbent))
