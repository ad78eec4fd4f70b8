"""Newton's last steps, which also prove a point an isolated minimum without hill-valley tests."""

import itertools
from typing import NamedTuple

import numpy as np

from valleys._arrays import Array
from valleys.kernels.algebra import solve
from valleys.search.axes import shifted
from valleys.search.local.differences import EPSILON, derivatives, merits_at, paired_offsets
from valleys.search.protocol import Point, Search, evaluate
from valleys.search.run import Run

PROBE = 1e-5
MOST_VARIABLES = 100  # above it a few Hessians cost as much as a run of CMA-ES
_TRUNCATION = 0.01  # of the probe: how far from the bottom its differences may lead
_STEPS = 3
_CONDITION = 1e-3  # a flatter direction may run along a level floor
_SMALLEST_RING = 3e-3  # of the box. Beside a ring, its floor seems curved by distance over radius
_FAITHFUL = 0.03  # the part by which a step's gain may miss the promised one
_PRECISION = 1e-3  # of the archive's resolution
_FIRMLY = 10  # times what a step could change the slope against a face


class Curvature(NamedTuple):
    """The gradient and the Hessian at a point, by differences."""

    gradient: Array
    hessian: Array  # off the diagonal, only between free coordinates
    free: np.ndarray  # not pressed against a face

    @property
    def block(self) -> Array:
        return self.hessian[np.ix_(self.free, self.free)]

    def extreme_curvatures(self) -> tuple[float, float]:
        """Return the least and the greatest eigenvalue among the free coordinates."""
        if not np.isfinite(self.hessian).all():
            return 0.0, 1.0
        curvatures = np.linalg.eigvalsh(self.block) if self.free.any() else [1.0]
        return curvatures[0], curvatures[-1]


def can_prove(run: Run) -> bool:
    """Tell whether the problem is exact, continuous and small enough for Newton's steps."""
    exact = not (run.constrained or run.lattice.has_steps or run.archive.precision.limited)
    return exact and run.dim <= MOST_VARIABLES


def prove(run: Run, here: Point) -> Search[tuple[Point, bool]]:
    """Take Newton's steps, and return their end and whether it is surely an isolated minimum."""
    for _ in range(_STEPS):
        shape = yield from measure_curvature(run, here, np.arange(run.dim), PROBE)
        (gradient, hessian, free) = shape
        flattest, steepest = shape.extreme_curvatures()
        rounding = 100 * EPSILON * abs(here.f)
        if flattest <= _CONDITION * steepest or (free.any() and flattest * PROBE**2 < rounding):
            break
        step = np.zeros(run.dim)
        step[free] = solve(shape.block, -gradient[free]) if free.any() else 0
        promised = -float(gradient @ step) / 2
        end = yield from evaluate(run.lattice.inside(here.x + step))
        error = abs(here.f - end.f - promised)
        here = end if end.f < here.f else here
        # At the very bottom the promise is all error, which rounding hides only if f is far from 0.
        if not error <= _FAITHFUL * promised + rounding + flattest * (_TRUNCATION * PROBE) ** 2:
            break
        # A part e missed of the promise leaves about 2e² of it still to gain.
        left = min(2 * error**2 / promised, error + promised) if promised > rounding else 0.0
        sway = np.sqrt(2 * np.abs(hessian.diagonal()) * (promised + rounding))
        if (
            left <= _PRECISION * run.archive.resolution(run.best.f)
            and np.abs(step).max() * steepest <= _SMALLEST_RING * flattest
            and (np.abs(gradient) > _FIRMLY * sway)[~free].all()
        ):
            return here, True
    return here, False


def measure_curvature(run: Run, here: Point, axes: np.ndarray, probe: float) -> Search[Curvature]:
    """Measure the gradient and the Hessian along these axes, by steps of size `probe`."""
    first, second = paired_offsets(here.x[axes], probe)
    found = yield from derivatives(merits_at, *here, axes, first, second, central=True)
    assert found.curvatures is not None
    along_axes = shifted(here.x, axes, first)
    rises = found.ahead[:, 0] - here.f
    gradient = found.jacobian[:, 0]
    curvatures = found.curvatures[:, 0]
    free = ~run.lattice.pressed(here.x, gradient, axes)
    hessian = np.diag(curvatures)
    if free.sum() > 1 and (curvatures[free] > 0).all():
        i, j = np.array([*itertools.combinations(np.flatnonzero(free), 2)]).T
        mixed = (yield along_axes[i] + (along_axes[j] - here.x)) - here.f - rises[i] - rises[j]
        hessian[i, j] = hessian[j, i] = mixed / (first[i] * first[j])
    return Curvature(gradient, hessian, free)
