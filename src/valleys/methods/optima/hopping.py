"""Basin hopping on the gradient, which among many variables alone gets down to the optima."""

import math

from valleys.methods.optima.refinement import Refinement
from valleys.search.hopping.hopper import Hopper
from valleys.search.hopping.tuning import POLISH_REACH
from valleys.search.protocol import Phase, Point, Publish, Search
from valleys.search.run import Run

_DIMENSION = 10  # with fewer variables, samples find the deep valleys as soon
_LEAD = 0.5  # of the budget
_TURN = 0.02  # of the budget, for some hops; and at most as much again to file their minima
_REGIONS = 0.15  # of the budget, at most, to find which variables interact


class Hopping:
    def __init__(self, run: Run, gap: float, refinement: Refinement) -> None:
        self._run = run
        self._gap = gap
        self._refinement = refinement
        self._hopper = Hopper(run)
        self._looked_for_regions = False

    @property
    def weight(self) -> float:
        """Its weight in the portfolio, which is 0 where it does not apply."""
        run = self._run
        return run.dim if run.follows_a_gradient and run.dim >= _DIMENSION else 0

    def lead(self) -> Search[None]:
        """Spend the first part of the budget, since the other searches start from what is known."""
        run = self._run
        while self.weight and run.used < _LEAD * run.budget:
            yield Publish(phase=Phase.HOPPING)
            yield from self.turn()

    def turn(self) -> Search[None]:
        """Hop for a while, and archive the minima that are deep enough."""
        run = self._run
        until = self._run.after(_TURN)
        ends: list[Point] = []
        while run.used < until and run.has_gradient:
            end = yield from self._hopper.hop(run.budget)
            if end and end.f <= run.level(self._gap):
                ends.append(end)
        yield from self._file(ends, run.after(_TURN))
        if run.has_gradient and not self._looked_for_regions:
            self._looked_for_regions = True
            yield from self._hopper.look_for_regions(run.after(_REGIONS))

    def _file(self, ends: list[Point], until: int) -> Search[None]:
        """Refine and archive one minimum of each value, the deepest first."""
        run = self._run
        filed = -math.inf
        for end in sorted(ends, key=lambda point: point.f):
            if end.f > run.level(self._gap) or (run.used >= until and filed > -math.inf):
                return
            if end.f - filed > self._hopper.level(end):
                filed = end.f
                yield from self._refinement.by_descent(end, POLISH_REACH)
