"""A search along one coordinate at a time: MTS-LS1 (Tseng and Chen, 2008).

Each coordinate has a step of its own, which is halved when it fails both ways and starts again once
it has become tiny. So it both settles and jumps, at one or two evaluations a move. As in SHADE-ILS
(Molina, LaTorre and Herrera, 2018), the coordinates that have gained most go first.
"""

import math

import numpy as np

from valleys.search.protocol import Point, Search, evaluate
from valleys.search.run import Run

_FIRST_STEP = 0.2  # of the box
_SMALLEST_STEP = 1e-12


class CoordinateSearch:
    """The steps and the latest gains of all coordinates, which last from one block to the next."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._steps = _FIRST_STEP * run.likely_sides
        self._gains = np.full(run.dim, math.inf)

    def advance(self, here: Point, until: float) -> Search[Point]:
        """Improve a point until `run.used` reaches `until`."""
        run = self._run
        while run.used < until:
            for axis in np.argsort(-self._gains, kind="stable").tolist():
                if run.used >= until:
                    break
                here = yield from self._along(here, axis)
        return here

    def _along(self, here: Point, axis: int) -> Search[Point]:
        """Try a step back and then half a step ahead."""
        run = self._run
        step = self._steps[axis]
        low, high = run.lattice.faces[:, axis]
        for offset in (-step, step / 2):
            x = here.x.copy()
            x[axis] = min(max(x[axis] + offset, low), high)
            if x[axis] != here.x[axis] and (there := (yield from evaluate(x))).f < here.f:
                self._gains[axis] = here.f - there.f
                self._steps[axis] = -offset  # The same move is tried first next time.
                return there
        self._gains[axis] = 0
        self._steps[axis] = step / 2
        if abs(step) < max(_SMALLEST_STEP, run.lattice.grain[axis]):
            self._steps[axis] = 2 * _FIRST_STEP * run.likely_sides[axis] * run.rng.uniform(0.5, 1)
        return here
