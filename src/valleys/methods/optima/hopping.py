"""Among many variables, only basin hopping on the gradient gets down to where the optima are."""

import math

from valleys.methods.optima.refinement import Bottoms
from valleys.search.hopping.hopper import Hopper
from valleys.search.hopping.tuning import POLISH_REACH
from valleys.search.protocol import Phase, Point, Publish, Search
from valleys.search.run import Run

_DIMENSION = 10  # with fewer variables, samples find the deep valleys as soon
_LEAD = 0.5  # of the budget
_TURN = 0.02  # of the budget, for some hops; and at most as much again to file their minima
_REGIONS = 0.15  # of the budget, at most, to find which variables interact


class Hopping:
    def __init__(self, run: Run, gap: float, bottoms: Bottoms) -> None:
        self._run = run
        self._gap = gap
        self._bottoms = bottoms
        self._hopper = Hopper(run)
        self._looked_for_regions = False

    @property
    def weight(self) -> float:
        """The more variables, the less the other searches can do."""
        run = self._run
        return run.dim * (run.follows_a_gradient and run.dim >= _DIMENSION)

    def lead(self) -> Search[None]:
        """The other searches start from what is known, so they are of more use afterwards."""
        run = self._run
        while self.weight and run.used < _LEAD * run.budget:
            yield Publish(phase=Phase.HOPPING)
            yield from self.turn()

    def turn(self) -> Search[None]:
        run = self._run
        until = self._run.after(_TURN)
        ends: list[Point] = []
        while run.used < until and run.has_gradient:
            end = yield from self._hopper.hop(run.budget)
            ends += [end] if end and end.f <= run.level(self._gap) else []
        yield from self._file(ends, run.after(_TURN))
        if run.has_gradient and not self._looked_for_regions:
            self._looked_for_regions = True
            yield from self._hopper.look_for_regions(run.after(_REGIONS))

    def _file(self, ends: list[Point], until: int) -> Search[None]:
        """The deepest first. Hops return to one minimum often, so one of each value will do."""
        run = self._run
        filed = -math.inf
        for end in sorted(ends, key=lambda point: point.f):
            if end.f > run.level(self._gap) or (run.used >= until and filed > -math.inf):
                return
            if end.f - filed > self._hopper.level(end):
                filed = end.f
                yield from self._bottoms.by_descent(end, POLISH_REACH)
