"""How a budget, a raised budget or no budget is cut into rounds of a method, and their running."""

import contextlib
import contextvars
import itertools
import math
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from valleys.engine.cache import Cache
from valleys.engine.ledger import Ledger
from valleys.engine.rescaling import Rescaling
from valleys.engine.settings import Settings
from valleys.results.result import Stop
from valleys.search.archive import Archive
from valleys.search.composition import Reply, Request, like, points_of
from valleys.search.hill_valley import admit
from valleys.search.lanes import Lanes, endlessly
from valleys.search.run import Inquiry, Point, Run, Search

# Evaluations per variable.
_FIRST_ROUND = 200
_LARGEST_ROUND = 100_000
_ENOUGH = 100_000  # without a budget or a time limit, no round starts after so many
_FIRST_REVIEW = 15  # of the scales; the later ones come each time that the count has doubled
_SMALLEST_FREE_ROUND = 50
_AS_IF = 10  # variables that these are counted for at most, where one evaluation gives every slope
_MOST_LISTED = 1000  # cells of an exhausted space that are sorted into valleys
_FEW_VARIABLES = 4  # here one more round is cheap, and has a fair chance of finding a narrow well
_PATIENCE = 4  # rounds in a row without a gain; the last is 16 times as long as the one that paid


class Rounds:
    def __init__(
        self, settings: Settings, run: Run, ledger: Ledger, cache: Cache, budgets: list[int | None]
    ) -> None:
        """`budgets` has each one that the journal has been run with, in order."""
        self.run = run
        self.method = settings.method
        self.budgets = budgets
        self._settings = settings
        self._ledger = ledger
        self._cache = cache
        self.rescaling = Rescaling(
            settings.space, ledger, settings.method.zooms_above, settings.noisy
        )
        self.issued = 0  # points that have gone out to be evaluated, as the gate counts them
        self._issued_before = -1
        self._planned_for = run.workers
        self._sampled = 1  # uniform points after the next round that finds nothing new
        self._enumerating = self._started = self._rescaled = self._wants_the_end = False
        self._upcoming = self._searches()
        self._has_gradient = run.has_gradient
        self._review_at = _FIRST_REVIEW * self.run.dim if self.rescaling.needed else math.inf
        self._earlier = 0  # evaluations of the rounds before this one
        self._search: Search[None] | None = None
        # Searches meet inf - inf as a matter of course. NumPy keeps its error state in a context
        # variable, so a context of their own silences them and leaves the objective alone.
        self._quiet = contextvars.Context()
        self._quiet.run(np.seterr, all="ignore")

    def ask(self, reply: Any) -> Request | None:
        """Answer the last points, and return the next ones, or None if the rounds are over."""
        run = self.run
        if self._cache.exhausted and not self._enumerating:
            self._search = self._exhaust()
            reply = None
        if reported := self._ledger.judge.reported:
            run.nonlinear_equalities |= bool(reported.equal)
            run.gradients = None  # these need differences, which give the gradient too
        if self._ledger.constrained and not run.constrained:  # an Outcome has brought some
            run.constrained = True
            if not run.adapts:
                self._start_afresh()
        if self._has_gradient and not run.has_gradient:
            self._has_gradient = run.looks_unimodal = False
            run.archive = Archive(run.lattice, run.tolerance)
            run.confirmed = math.inf
            self._start_afresh()
        if self._cache.active and self._cache.finds_it_stuck():
            self._search = None
            self._issued_before = self.issued
        if self._rescaled:
            self._search = None
            self._rescaled = False
            if self.rescaling.falls_for_ever:
                return None
        if self._search is None or run.used >= run.budget:
            self.finish(reply)
            self._search = next(self._upcoming, None)
            reply = None
            if self._search is None:
                return None
        elif self._earlier + run.used >= self._review_at and reply is not None:
            if run.asynchronous:
                self._quiet.run(self._lanes.add, self._review_in_a_lane(), urgent=True)
            else:
                self._search = self._after_a_review(self._search, reply)
                reply = None
        try:
            request: Request = self._quiet.run(self._search.send, reply)
        except StopIteration:
            return None
        self._wants_the_end = isinstance(request, Inquiry) and request.to_the_end
        # Screened points cost nothing, so a search goes on after a batch that is too large.
        fits = len(request) <= run.budget - run.used or self._settings.constraints.guards
        return request if fits else like(request, points_of(request)[: run.left])

    def finish(self, reply: Any) -> None:
        """Give a search that has asked for them the last values of its round."""
        if self._search is not None and self._wants_the_end and reply is not None:
            with contextlib.suppress(StopIteration):
                self._quiet.run(self._search.send, reply)

    def ending(self) -> Stop:
        """Why the rounds are over."""
        if self._cache.exhausted:
            return Stop.EXHAUSTED
        return Stop.UNBOUNDED if self.rescaling.falls_for_ever else Stop.CONVERGED

    def resize(self, workers: int) -> None:
        run = self.run
        if not run.asynchronous and self.method.fills_batches and workers >= 2 * self._planned_for:
            self._start_afresh()
            self._planned_for = workers
        run.workers = workers

    def spent(self) -> int:
        return self._ledger.standing.nfev

    def _after_a_review(self, search: Search[None], reply: Reply | None) -> Search[None]:
        """Review the scales. Then give way to the paused search, or to a round on new scales."""
        moved = yield from self._review()
        with contextlib.suppress(StopIteration):
            if not self.rescaling.falls_for_ever:
                self._search = next(self._upcoming) if moved else search
                yield self._search.send(None if moved else reply)

    def _review(self) -> Search[bool]:
        self._review_at = math.inf
        moved = yield from self.rescaling.review(self.run)
        used = self._earlier + self.run.used
        self._review_at = 2 * used
        if moved:
            self._upcoming = self._searches()
            self._review_at = used + _FIRST_REVIEW * self.run.dim
        return moved

    def _start_afresh(self) -> None:
        self._upcoming = self._searches()
        self._search = None

    def _searches(self) -> Iterator[Search[None]]:
        """One search per round, with `run.budget` set for it."""
        for budget in self.budgets:
            if budget is None:
                yield from self._growing()
            while budget is not None and self.spent() < budget:
                yield self._begin(budget - self.spent())

    def _growing(self) -> Iterator[Search[None]]:
        run = self.run
        idle = 0
        gap = self.method.listed_gap()
        dim = min(max(run.dim, 2), _AS_IF if run.has_gradient else run.dim + 2)
        size = (_ENOUGH if self.method.ends_by_itself else _FIRST_ROUND) * dim
        timed = self._settings.time_limit is not None
        has_target = self._settings.target is not None
        while timed or self.spent() < _ENOUGH * dim:
            before = run.achieved(gap)
            yield self._begin(max(size, 20 * run.workers))
            idle = 0 if run.gained(before, gap) else idle + 1
            insistent = timed or (has_target and run.best.f < run.infeasible)
            unimodal = 1 + (run.dim <= _FEW_VARIABLES)
            if not insistent and idle >= (unimodal if run.looks_unimodal else _PATIENCE):
                return
            size = min(2 * size, _LARGEST_ROUND * dim)

    def _begin(self, size: int) -> Search[None]:
        run = self.run
        self._earlier += run.used
        if self._review_at == math.inf and self.rescaling.needed:  # the round ended amid a review
            self._review_at = self._earlier
        run.used = 0
        run.budget = size
        run.archive.walked = 0
        run.earlier = self.spent()
        run.adapts = False
        run.history.pending = []
        idle = self.issued == self._issued_before
        self._issued_before = self.issued
        if self._cache.active:
            if (self._started and self._cache.unseen() <= size) or not run.dim:
                return self._exhaust()
            if self._started:  # a tiny round might only ever repeat old points
                run.budget = max(size, _SMALLEST_FREE_ROUND * run.dim)
            if idle:
                run.budget = min(size, self._sampled)
                self._sampled = 2 * self._sampled
                return self._side_by_side(Lanes(run, [], endlessly(lambda: _anywhere(run))))
        self._started = True
        if run.asynchronous or (run.workers > 1 and self.method.fills_batches):
            return self._side_by_side(self.method.lanes(run))
        run.batch_size = run.workers
        return self.method.search(run)

    def _side_by_side(self, lanes: Lanes) -> Search[None]:
        self._lanes = lanes
        return lanes.as_they_come() if self.run.asynchronous else lanes.in_batches()

    def _review_in_a_lane(self) -> Search[None]:
        if (yield from self._review()):
            self._rescaled = True

    def _exhaust(self) -> Search[None]:
        self.run.phase = "enumeration"
        self.run.budget = sys.maxsize
        self._enumerating = True
        cells = self._every_cell()
        return (
            self._side_by_side(Lanes(self.run, [cells], iter(())))
            if self.run.asynchronous
            else cells
        )

    def _every_cell(self) -> Search[None]:
        """Evaluate what is left of a small integer space, and then list its valleys for free."""
        run = self.run
        indices = itertools.product(*map(range, run.lattice.counts.astype(int)))
        cells = run.lattice.place(np.array(list(indices), dtype=float))
        values = np.empty(len(cells))
        size = len(cells) if run.asynchronous else 64 * run.workers
        for first in range(0, len(cells), size):
            values[first : first + size] = yield cells[first : first + size]
        level = run.level(self.method.listed_gap() or 0)
        for index in values.argsort(kind="stable")[:_MOST_LISTED].tolist():
            if values[index] <= level and run.dim:
                yield from admit(run, Point(cells[index], float(values[index])))


def _anywhere(run: Run) -> Search[None]:
    """For a round after one in which the method found no point that was new."""
    run.phase = "sample"
    while True:
        yield run.rng.random((1, run.dim))
