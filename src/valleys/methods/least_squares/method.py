"""The method behind `fit` and `least_squares`: its settings, and its lanes."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.methods._base import Method
from valleys.methods.auto.method import Auto
from valleys.methods.least_squares.findings import Findings
from valleys.methods.least_squares.fitter import Facts, Fitter
from valleys.search.lanes import Lanes, endlessly
from valleys.search.run import Run, Search, observe


@dataclass(frozen=True, kw_only=True, eq=False)
class LeastSquares(Method):
    """Made anew for each fit, since it holds that fit's facts and `findings`."""

    name = "least-squares"
    measures_answer = True
    ends_by_itself = True
    fills_batches = True
    zooms_above = math.inf

    facts: Facts
    findings: Findings = field(default_factory=Findings)

    def describe(self) -> dict[str, Any]:
        loss = self.facts.loss
        return {"name": self.name, "loss": loss.name, "f_scale": loss.scale}

    def search(self, run: Run) -> Search[None]:
        return Fitter(self.facts, self.findings, run).search()

    def lanes(self, run: Run) -> Lanes:
        """Further descents run beside the first, and share all that it has learnt."""
        fitter = Fitter(self.facts, self.findings, run)
        run.batch_size = 1
        idle = self.facts.local and not run.asynchronous
        return Lanes(run, [fitter.search()], iter(()) if idle else endlessly(fitter.spare))


class WholeLeastSquares(LeastSquares):
    """With no continuous parameter there is no Jacobian to follow, so `auto` searches the sum."""

    ends_by_itself = fills_batches = False

    def search(self, run: Run) -> Search[None]:
        starts: Array = self.facts.starts
        if len(starts):
            yield from observe(np.where(np.isnan(starts), self.facts.box[0], starts), natural=True)
        yield from Auto().search(run)

    def lanes(self, run: Run) -> Lanes:
        return Method.lanes(self, run)
