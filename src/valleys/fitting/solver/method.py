"""The method behind `fit` and `least_squares`: its settings, and its lanes."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.fitting.solver.findings import Findings
from valleys.fitting.solver.fitter import Facts, Fitter
from valleys.methods.auto.method import Auto
from valleys.methods.method import Method, Traits
from valleys.search.lanes import Lanes, endlessly
from valleys.search.protocol import Search, observe
from valleys.search.run import Run


@dataclass(frozen=True, kw_only=True, eq=False)
class LeastSquares(Method):
    """Made anew for each fit, since it holds that fit's facts and `findings`."""

    name = "least-squares"
    traits = Traits(has_lanes=True, ends_by_itself=True, measures_answer=True, zooms_above=math.inf)

    facts: Facts
    findings: Findings = field(default_factory=Findings)

    def lane_width(self, run: Run) -> int:
        return 1

    def describe(self) -> dict[str, Any]:
        loss = self.facts.loss
        return {"name": self.name, "loss": loss.name, "f_scale": loss.scale}

    def search(self, run: Run) -> Search[None]:
        return Fitter(self.facts, self.findings, run).search()

    def lanes(self, run: Run) -> Lanes:
        """Further descents run beside the first, and share all that it has learnt."""
        fitter = Fitter(self.facts, self.findings, run)
        idle = self.facts.local and not run.asynchronous
        return Lanes(run, [fitter.search()], iter(()) if idle else endlessly(fitter.spare))


class WholeLeastSquares(LeastSquares):
    """With no continuous parameter there is no Jacobian to follow, so `auto` searches the sum."""

    traits = Traits(measures_answer=True, zooms_above=math.inf)

    def search(self, run: Run) -> Search[None]:
        starts: Array = self.facts.starts
        if len(starts):
            yield from observe(
                np.where(np.isnan(starts), self.facts.box[0], starts), in_user_units=True
            )
        yield from Auto().search(run)

    def lanes(self, run: Run) -> Lanes:
        return Method.lanes(self, run)
