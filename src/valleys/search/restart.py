"""A restart that stands alone: it knows a box, an allowance and a seed, and nothing of the run.

Differential evolution searches the box for a part of the allowance, and CMA-ES then converges from
its best point. This is the task of fcmaes' coordinated retry (Wolz, 2022).
"""

from dataclasses import dataclass

import numpy as np

from valleys._arrays import Array
from valleys.search.cma.converge import converge
from valleys.search.cma.stopping import collapsed, flat, hopeless
from valleys.search.cma.strategy import Strategy, default_population
from valleys.search.composition import alone
from valleys.search.evolution.lshade import evolve
from valleys.search.protocol import Point, Search
from valleys.search.run import Run

_EVOLVED = 0.3  # of the allowance
_GENERATIONS = 15  # of the first population, which that would pay for
_STEP = 0.1  # of the box's sides
_CUTOFF = 0.002  # of the gap to the incumbent


@dataclass(frozen=True)
class Restart:
    """The box reaches `scales` to each side of `start`. Both have the shape (D,)."""

    start: Array
    scales: Array
    allowance: int
    seed: int
    incumbent: float  # It ends once its values spread over far less than their gap to this.

    def search(self, run: Run) -> Search[Point]:
        """Return the best point that it has evaluated."""
        box = np.array([self.start - self.scales, self.start + self.scales]).clip(0, 1)
        return alone(run, box, self.allowance, self.seed, self._search)

    def _search(self, run: Run) -> Search[None]:
        until = round(_EVOLVED * run.budget)
        best = yield from evolve(run, until, until // _GENERATIONS)
        strategy = Strategy(run, best.x, _STEP, 2 * default_population(run.dim))
        strategy.stretch(run.likely_sides)
        yield from converge(
            run, strategy, [collapsed, flat(hasty=True), hopeless(self.incumbent, _CUTOFF)]
        )
