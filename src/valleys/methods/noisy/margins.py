"""Moves an estimate inside noisy constraints, far enough for a measurement to show that they hold.

A search that ranks single draws settles where the constraints hold on a lucky day. From there,
Newton steps on their means lead inside: slopes come from a regression on points scattered around,
and values from repeats at the point itself.
"""

import math

import numpy as np

from valleys._arrays import Array
from valleys.search.local.quadratic import quadratic_step
from valleys.search.protocol import Phase, Publish, Search, observe
from valleys.search.run import Run
from valleys.search.threads import one_thread

_BATCHES = 6  # two for slopes, and the others for values
SHARES = _BATCHES + 2  # of the reserve; the last two lengthen the measurement of the answer
_CONFIRMING = 4.0  # standard errors of a batch: for the judge's margin, and for two means' luck
_CLEAR = 6.0  # standard errors of a slope, below which the next points are scattered more widely
# The factor for that; and the least scatter, of the box.
_WIDER = 3.0
_NARROWEST = 0.01


def are_random(x: Array) -> Search[bool]:
    """Evaluate x twice, and tell whether its constraints differ."""
    first, second = (yield from observe(np.array([x, x]))).constraints
    return bool((np.abs(first - second) > 0).any())


def inside_the_constraints(run: Run, x: Array, spread: float, count: int) -> Search[Array]:
    """Return x moved inside, by batches of `count`. `spread` is that of the last samples."""
    free = ~run.lattice.unordered
    radius = max(spread, _NARROWEST)
    yield Publish(phase=Phase.MARGIN)
    slopes = np.empty((0, 0))
    for batch in range(_BATCHES):
        scattered = batch in (0, 2)
        steps = scattered * np.maximum(radius, run.lattice.grain) * free
        points = run.lattice.inside(x + steps * run.rng.standard_normal((count, run.dim)))
        found = (yield from observe(points)).constraints
        sound = np.isfinite(found).all(axis=1)
        if sound.sum() < (run.dim + 3 if scattered else 3):
            return x
        if scattered:
            slopes, clear = _regression(points[sound] - x, found[sound])
            radius *= 1 if clear else _WIDER
            continue
        margins = _CONFIRMING * found[sound].std(axis=0, ddof=1) / math.sqrt(count)
        values = found[sound].mean(axis=0)
        room = np.maximum(-x, -_CLEAR * radius) * free, np.minimum(1 - x, _CLEAR * radius) * free
        jacobian = np.column_stack([np.zeros(run.dim), slopes])
        if solved := quadratic_step(room, values + margins, 0 * values, jacobian, np.eye(run.dim)):
            x = _stepped(run, x, solved[0])
    return x


def _regression(offsets: Array, constraints: Array) -> tuple[Array, bool]:
    """Return a row of slopes for each variable, and whether they stand clear of the noise."""
    design = np.column_stack([np.ones(len(offsets)), offsets])
    with one_thread():
        planes = np.linalg.lstsq(design, constraints)[0]
    fitted = np.einsum("ij,jk->ik", design, planes)
    signal = fitted.std(axis=0)
    scatter = (constraints - fitted).std(axis=0)
    near = constraints.mean(axis=0) > -scatter
    return planes[1:], bool((signal * math.sqrt(len(offsets)) >= _CLEAR * scatter)[near].all())


def _stepped(run: Run, x: Array, step: Array) -> Array:
    """Return x plus a step. Among integers alone, a step of less than one is rounded up."""
    moved = run.lattice.inside(x + step)
    lattice = run.lattice
    if lattice.all_steps and step.any() and (lattice.index(moved) == lattice.index(x)).all():
        axis = np.abs(step / lattice.grain).argmax()
        moved[axis] = (x + np.sign(step) * lattice.grain).clip(0, 1)[axis]
    return moved
