"""A search for the best mean value, which ends by measuring its answer afresh."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.methods._base import Method
from valleys.methods.auto.method import Auto
from valleys.methods.noisy.averaging import search_on_average
from valleys.search.composition import within
from valleys.search.history import History
from valleys.search.run import INFEASIBLE, Run, Search, Verdict, observe

_FRESH = 20, 100  # evaluations of the answer; with fewer, two standard errors cover well under 95 %
_FRESH_PART, _FRESH_MOST = 0.02, 0.25  # of the budget
_RACE_PART = 0.15  # of the budget, for telling apart the best points of a method that ignores noise
_RACERS = 16


@dataclass(frozen=True, kw_only=True)
class Noisy(Method):
    name = "noisy"
    zooms_above = math.inf
    hears_the_end = True
    inner: Method

    def describe(self) -> dict[str, Any]:
        return self.inner.describe() | {"name": f"{self.inner.name}, noisy"}

    def search(self, run: Run) -> Search[None]:
        fresh = min(max(_FRESH_PART * run.budget, _FRESH[0]), _FRESH[1], _FRESH_MOST * run.budget)
        until = run.budget - max(round(fresh), min(2, run.budget - 1))
        if isinstance(self.inner, Auto):
            candidates = yield from search_on_average(run, until)
        else:
            seen, race = History(run.dim), round(_RACE_PART * run.budget)
            yield from within(run, until - race, self.inner.search(run), seen)
            best = seen.points[seen.merits.argsort(kind="stable")[:_RACERS]]
            candidates = [(yield from _race(run, best, until))] if len(best) else []
        run.phase = "measurement"
        for x in [*candidates, run.start()]:
            yield from _measure(run, x)
        while True:
            yield from _measure(run, run.start())


def _race(run: Run, points: Array, until: int) -> Search[Array]:
    """Successive halving."""
    run.phase, totals = "race", np.zeros(len(points))
    while len(points) > 1:
        repeats = (until - run.used) // (len(points) * math.ceil(math.log2(len(points))))
        if repeats > 0:
            totals += (
                (yield np.repeat(points, repeats, axis=0)).reshape(len(points), -1).sum(axis=1)
            )
        kept = totals.argsort(kind="stable")[: len(points) // 2]
        points, totals = points[kept], totals[kept]
    return points[0]


def _measure(run: Run, x: Array) -> Search[None]:
    """Spend the rest on x, unless it turns out to fail or to be infeasible."""
    verdict, count = Verdict(x, []), run.batch_size
    while True:
        seen = yield from observe(x[None].repeat(max(min(count, run.left), 1), axis=0))
        verdict.merits.extend(seen.merits[seen.merits < INFEASIBLE].tolist())
        if not verdict.merits:
            return
        run.verdict, count = verdict, run.left
