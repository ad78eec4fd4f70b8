"""Telling valleys apart: the hill-valley test (Ursem, 1999), and a walk along flat floors."""

import numpy as np

from valleys._arrays import Array
from valleys.search.local.descent import descend
from valleys.search.local.status import Status
from valleys.search.protocol import Point, Search, evaluate
from valleys.search.run import Run

SAME_SPOT = 1e-6  # of the box; closer points are one optimum, however rough the floor
# Shares of the way from the higher point. They are irrational so as to miss the optima of a
# lattice, and crowd the higher end, where a shallow valley has its rim.
_PROBES = np.array([0.382, 0.718, 0.131, 0.894, 0.0311, 0.547, 0.00613])
_NEIGHBOURS = 3
_FIRST_STEP = 2e-3
_LONGEST_STEP = 0.04
_MOST_STEPS = 80
_AT_A_KINK = 0.02  # of a step's rise: what may be left of it where a descent stalls on the floor


def hill_between(run: Run, a: Point, b: Point) -> Search[bool]:
    """Tell whether the straight line between two points rises above both."""
    high, low = (a, b) if a.f >= b.f else (b, a)
    rim = high.f + run.archive.resolution(min(high.f, run.best.f))
    line = run.lattice.inside(high.x + _PROBES[:, None] * run.lattice.offsets(low.x, high.x))
    for first in range(0, len(line), run.batch_size):
        values = yield line[first : first + run.batch_size]
        if values.max() > rim:
            return True
    return False


def floor_joins(run: Run, a: Point, b: Point) -> Search[bool]:
    """Tell whether a level path leads from a to b: step towards b, descend, and repeat.

    From an isolated optimum, the first short step descends straight back.
    """
    lattice = run.lattice
    level = max(a.f, b.f) + run.archive.resolution(run.best.f)
    here = a.x
    step = min(_FIRST_STEP, lattice.distance(a.x, b.x) / 4)
    for _ in range(_MOST_STEPS):
        distance = lattice.distance(here, b.x)
        if distance <= step:
            return True
        ahead = yield from evaluate(
            lattice.inside(here + lattice.offsets(b.x, here) * (step / distance))
        )
        until = run.used + 25 * (run.dim + 3)
        landed, status = yield from descend(run, ahead, until, level, step)
        stalled = status is not Status.CONVERGED and run.used < until and ahead.f < run.infeasible
        slack = _AT_A_KINK * max(ahead.f - level, 0) if stalled else 0
        if landed.f > level + slack or lattice.distance(landed.x, here) < 0.1 * step:
            run.archive.isolated = here is a.x
            return False
        run.archive.isolated = False
        here = landed.x
        step = min(2 * step, _LONGEST_STEP)
    return False


def nearest_valleys(run: Run, x: Array, count: int) -> list[int]:
    """Return the archived valleys that x may lie in, among those with its own options."""
    archive = run.archive
    lattice = run.lattice
    if not (lattice.unordered.any() and len(archive.values)):
        return archive.neighbours(x, count)
    alike = (lattice.options(archive.points) == lattice.options(x)).all(axis=1)
    return archive.neighbours(x, count, among=alike)


def admit(run: Run, found: Point) -> Search[bool]:
    """File a converged point in the archive. Returns whether its valley is new."""
    archive = run.archive
    if found.f >= run.infeasible:
        return False
    # As points, not indices: other searches may change the archive while this one waits.
    near = nearest_valleys(run, found.x, _NEIGHBOURS)
    joined: list[Point] = []
    for other in [Point(archive.point_near(k, found.x), float(archive.values[k])) for k in near]:
        if run.lattice.distance(found.x, other.x) < SAME_SPOT:
            archive.revisit(archive.neighbours(other.x, 1)[0], *found)
            return False
        if not (yield from hill_between(run, found, other)):
            joined.append(other)
        elif abs(found.f - other.f) <= archive.resolution(run.best.f):
            if archive.walked >= archive.walking_share * run.budget:
                return False  # it may be an old valley, so it is better left unlisted
            before = run.used
            if (yield from floor_joins(run, found, other)):
                joined.append(other)
            archive.walked += run.used - before
            if not joined:
                break  # an isolated optimum; the farther neighbours would tell the same
    same_as = [archive.neighbours(other.x, 1)[0] for other in joined]
    if run.workers > 1 and not same_as and nearest_valleys(run, found.x, 1) != near[:1]:
        return (yield from admit(run, found))  # another search has just filed a nearer point
    # A ledge has no hill between it and any valley below, so keeping it would join them all.
    if not (archive.values[same_as] < found.f - archive.resolution(found.f)).any():
        archive.add(*found, same_as)
    return not same_as
