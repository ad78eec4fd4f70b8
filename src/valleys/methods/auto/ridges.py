"""Over the ridges on either side of the best point, into the valleys next to its own.

On concentric ripples every search settles on a ring, whose level floor gives no hint of the small
well at the centre. That lies straight across the ring, along the direction in which f is stiffest.
"""

import math

import numpy as np

from valleys._arrays import Array
from valleys.methods.auto import tuning
from valleys.methods.auto.descents import settle
from valleys.methods.auto.features import Features
from valleys.search.local.descent import descend
from valleys.search.local.differences import central
from valleys.search.protocol import Point, Search, evaluate
from valleys.search.run import Run


def cross_ridges(features: Features, until: int) -> Search[None]:
    """Step from the best point over the next ridge, for as long as that leads lower."""
    run = features.run
    first = here = run.best
    if not here.f < features.crossed - run.archive.resolution(here.f):
        return
    while run.used < until:
        across = yield from _stiffest(run, here)
        features.crossed = here.f
        for direction in () if across is None else (across, -across):
            if (dip := (yield from _next_dip(run, here, direction))) is not None:
                reach = tuning.RIDGE_REACH * run.lattice.distance(dip.x, here.x)
                yield from descend(run, dip, until, reach=reach, incumbent=here.f)
            if run.best.f < here.f - run.archive.resolution(here.f):
                break
        else:
            break
        here = run.best
    if here is not first:
        yield from settle(features, run.best, tuning.SETTLE_PART["ridge"])
        features.crossed = run.best.f


def _stiffest(run: Run, here: Point) -> Search[Array | None]:
    """Return the direction of highest curvature, to which gradients near a minimum lean."""
    nudge = tuning.RIDGE_FIRST * run.rng.standard_normal(run.dim)
    beside = yield from evaluate(run.lattice.mirrored(here.x + nudge))
    gradient, _ = yield from central(*beside, np.arange(run.dim), tuning.RIDGE_FIRST / 10)
    length = math.hypot(*gradient)
    return gradient / length if 0 < length < math.inf else None


def _next_dip(run: Run, here: Point, direction: Array) -> Search[Point | None]:
    """Return the lowest of growing steps between the first ridge and the second."""
    last = here
    distance = tuning.RIDGE_FIRST
    falling = False
    while distance < 1:
        distance *= tuning.RIDGE_GROWTH
        x = here.x + distance * direction
        if (x != run.lattice.inside(x)).any():
            break
        point = yield from evaluate(x)
        if falling and point.f >= last.f:
            break
        falling = point.f < last.f
        last = point
    return last if falling else None
