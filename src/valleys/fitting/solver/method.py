"""The method behind `fit` and `least_squares`: its settings, and its lanes."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.fitting.solver.minima import Minima
from valleys.fitting.solver.multistart import Multistart, Specification
from valleys.methods.auto.method import Auto
from valleys.methods.method import Method, Traits
from valleys.search.lanes import Lanes, endlessly
from valleys.search.protocol import Search, observe
from valleys.search.run import Run


@dataclass(frozen=True, kw_only=True, eq=False)
class LeastSquares(Method):
    """The search of one fit, which holds its `specification` and collects its `minima`."""

    name = "least-squares"
    revision = 2
    traits = Traits(has_lanes=True, ends_by_itself=True, measures_answer=True, zooms_above=math.inf)

    specification: Specification
    minima: Minima = field(default_factory=Minima)

    def lane_width(self, run: Run) -> int:
        return 1

    def describe(self) -> dict[str, Any]:
        loss = self.specification.loss
        return {"name": self.name, "loss": loss.name, "f_scale": loss.scale}

    def search(self, run: Run) -> Search[None]:
        return Multistart(self.specification, self.minima, run).search()

    def lanes(self, run: Run) -> Lanes:
        """Run further descents beside the first, which share all that it has learnt."""
        multistart = Multistart(self.specification, self.minima, run)
        idle = self.specification.local and not run.asynchronous
        return Lanes(run, [multistart.search()], iter(()) if idle else endlessly(multistart.spare))


class IntegerLeastSquares(LeastSquares):
    """Searches the sum by `auto`, since integers alone have no Jacobian to follow."""

    traits = Traits(measures_answer=True, zooms_above=math.inf)

    def search(self, run: Run) -> Search[None]:
        starts: Array = self.specification.starts
        if len(starts):
            yield from observe(
                np.where(np.isnan(starts), self.specification.space.low, starts), in_user_units=True
            )
        yield from Auto().search(run)

    def lanes(self, run: Run) -> Lanes:
        return Method.lanes(self, run)
