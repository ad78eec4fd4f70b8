"""A search for the best mean value, which ends by measuring its answer afresh."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.methods._base import Method
from valleys.methods.auto.method import Auto
from valleys.methods.noisy.averaging import search_on_average
from valleys.problem.records import Record
from valleys.search.answer import Answer
from valleys.search.composition import within
from valleys.search.models.history import History
from valleys.search.run import Run, Search, observe

_FRESH = 20, 100  # evaluations of the answer; with fewer, two standard errors cover well under 95 %
_FRESH_PART, _FRESH_MOST = 0.02, 0.25  # of the budget
_RACE_PART = 0.15  # of the budget, for telling apart the best points of a method that ignores noise
_RACERS = 16
_DUEL = 6  # evaluations, shared by the averaged estimate and the lowest point seen
_DUEL_MOST = 0.05  # of the budget
_DUEL_BELOW = 300  # evaluations per variable; with more, the estimate is nearly always better
_DUEL_MARGIN = 1.5  # standard errors by which the lowest point must win


@dataclass(frozen=True, kw_only=True)
class Noisy(Method):
    name = "noisy"
    zooms_above = math.inf
    inner: Method

    def describe(self) -> dict[str, Any]:
        return self.inner.describe() | {"name": f"{self.inner.name}, noisy"}

    def search(self, run: Run) -> Search[None]:
        fresh = min(max(_FRESH_PART * run.budget, _FRESH[0]), _FRESH[1], _FRESH_MOST * run.budget)
        until = run.budget - max(round(fresh), min(2, run.budget - 1))
        if isinstance(self.inner, Auto):
            duel = run.widen(_DUEL)
            if not duel / _DUEL_MOST <= run.budget < _DUEL_BELOW * run.dim:
                duel = 0
            candidates = yield from search_on_average(run, until - duel)
            if duel and candidates and run.has_best:
                candidates = yield from _duel(run, candidates, duel // 2)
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


def _duel(run: Run, estimates: list[Array], repeats: int) -> Search[list[Array]]:
    """On a rugged function an average can lie on a ridge, and the lowest draw is no mere luck."""
    run.phase, lowest = "race", run.best.x.copy()
    merits = (yield np.repeat([estimates[0], lowest], repeats, axis=0)).reshape(2, repeats)
    if not np.abs(merits).max() < run.infeasible:
        return estimates
    error = math.sqrt(merits.var(axis=1, ddof=1).sum() / repeats)
    wins = merits[1].mean() < merits[0].mean() - _DUEL_MARGIN * error
    return [lowest, *estimates] if wins else estimates


def _measure(run: Run, x: Array) -> Search[None]:
    """Spend the rest on x, unless it turns out to fail or to be infeasible."""
    records, count = list[Record](), run.batch_size
    while True:
        points = x[None].repeat(max(min(count, run.left), 1), axis=0)
        found = yield from observe(points, to_the_end=True)
        if not (records or found.merits.min() < run.infeasible):
            return
        # Infeasible draws count too, or a noisy constraint would be judged by its lucky ones.
        records = records + [one for one in found.rows if one and math.isfinite(one.value)]
        run.answer, count = Answer(x, records), run.left
