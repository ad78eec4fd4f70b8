"""Cuts a budget into rounds of a method, and drives their searches.

With a budget there is one round, and one more each time that a journal is resumed with a larger
budget. Without one, rounds double in length until they stop paying. A small discrete space is
enumerated instead. A round starts afresh when the problem turns out to be another than it seemed:
constrained, without a sound gradient, or on another scale.
"""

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
from valleys.engine.setup import Setup
from valleys.results.result import Stop
from valleys.search.archive import agree
from valleys.search.driving import advance, points_of, update, with_points
from valleys.search.hill_valley import admit
from valleys.search.lanes import Lanes, endlessly
from valleys.search.nearby import look_nearby, sample_nearby
from valleys.search.protocol import Evaluate, Phase, Point, PointsRequest, Publish, Reply, Search
from valleys.search.run import Run

# Evaluations per variable.
_FIRST_ROUND = 200
_FIRST_ROUND_WITH_FTOL = 160  # just too many for the model of small budgets, which is slow
_NEARBY = 500  # for the look around x0, which also takes half of the budget at most
_LARGEST_ROUND = 100_000
_LAST_START = 100_000  # without a budget or a time limit, no round starts after so many
_FIRST_REVIEW = 15  # of the scales; the later ones come each time that the count has doubled
_SMALLEST_FREE_ROUND = 50
_MOST_COUNTED = (
    10  # variables that these are counted for at most, where one evaluation gives every slope
)
_MOST_LISTED = 1000  # cells of an exhausted space that are sorted into valleys
_FEW_VARIABLES = 4  # here one more round is cheap, and has a fair chance of finding a narrow well
_PATIENCE_WITH_FTOL = 2
_CONVINCING = 4  # hits, at which a run with `ftol` and no budget ends within a round
_PATIENCE = 4  # rounds in a row without a gain; the last is 16 times as long as the one that paid


class Rounds:
    def __init__(
        self, setup: Setup, run: Run, ledger: Ledger, cache: Cache, budgets: list[int | None]
    ) -> None:
        """`budgets` has each one that the journal has been run with, in order."""
        self.run = run
        self.method = setup.method
        self.budgets = budgets
        self._setup = setup
        self._ledger = ledger
        self._cache = cache
        self.rescaling = Rescaling(
            setup.space, ledger, setup.method.traits.zooms_above, setup.noisy
        )
        self.issued = 0  # points that have gone out to be evaluated, as the gate counts them
        self._issued_before = -1
        self._planned_for = run.workers
        self._sampled = 1  # uniform points after the next round that finds nothing new
        self._enumerating = self._started = self._rescaled = self._wants_the_end = False
        self._may_look_nearby = setup.sigma0 is not None and run.dim > 0
        self._nearby: Search[None] | None = None
        options = setup.options
        is_open_ended = budgets[-1] is None and options.time_limit is None
        seeks_one_value = options.target is None and setup.method.listed_gap() is None
        self._ends_on_evidence = bool(run.ftol) and is_open_ended and seeks_one_value
        self._judged_ends = 0
        self._upcoming = self._searches()
        self._has_gradient = run.has_gradient
        self._review_at = _FIRST_REVIEW * self.run.dim if self.rescaling.needed else math.inf
        self._earlier = 0  # evaluations of the rounds before this one
        self._search: Search[None] | None = None
        # Searches meet inf - inf as a matter of course. NumPy keeps its error state in a context
        # variable, so a context of their own silences them and leaves the objective alone.
        self._quiet = contextvars.Context()
        self._quiet.run(np.seterr, all="ignore")

    def ask(self, reply: Any) -> PointsRequest | None:
        """Answer the last points, and return the next ones, or None if the rounds are over."""
        run = self.run
        if self._cache.exhausted and not self._enumerating:
            self._search = self._enumeration()
            reply = None
        if self._ledger.constrained:
            self._take_in_constraints()
        if self._has_gradient and not run.has_gradient:
            self._has_gradient = False
            update(run, archive=run.archive.emptied(), looks_unimodal=False)
            self._start_afresh()
        if self._cache.active and self._cache.finds_it_stuck():
            self._search = None
            self._issued_before = self.issued
        if self._rescaled:
            self._search = None
            self._rescaled = False
            if self.rescaling.falls_for_ever:
                return None
        if self._ends_on_evidence and self._is_convinced():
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
            request: Any = self._quiet.run(advance, run, self._search, reply)
        except StopIteration:
            if self._search is not self._nearby:
                return None
            self._search = None
            return self.ask(None)
        self._wants_the_end = isinstance(request, Evaluate) and request.to_the_end
        # Screened points cost nothing, so a search goes on after a batch that is too large.
        fits = len(request) <= run.budget - run.used or self._setup.constraints.guards
        return request if fits else with_points(request, points_of(request)[: run.left])

    def _is_convinced(self) -> bool:
        """Tell whether the search that has just ended is the last of several that agree."""
        archive = self.run.archive
        if len(archive.ends) == self._judged_ends:
            return False
        self._judged_ends = len(archive.ends)
        hits = archive.hits(self.run.best.f)
        return hits >= _CONVINCING and agree(hits, len(archive.ends))

    def _look_nearby(self) -> Search[None]:
        """Return the round that looks within `sigma0` of the best start."""
        run = self.run
        setup = self._setup
        assert setup.sigma0 is not None
        self._may_look_nearby = False
        left = (self.budgets[0] or math.inf) - self.spent()
        size = math.ceil(min(max(_NEARBY * run.dim, 20 * run.workers), left / 2))
        update(run, used=0, budget=max(size, 1), batch_size=run.workers)
        centre = run.best.x if run.has_best else setup.space.encode(setup.x0)[0]
        start = setup.space.decode(centre[None])[0]
        steps = setup.sigma0[setup.space.free] / setup.space.stretches(start)
        search = look_nearby(run, centre, steps, setup.method.traits.uses_gradient)
        if run.asynchronous:
            spares = endlessly(lambda: sample_nearby(run, centre, steps, 1))
            search = self._side_by_side(Lanes(run, [search], spares))
        self._nearby = search
        return search

    def _take_in_constraints(self) -> None:
        """An `Outcome` may bring constraints that were not known when the round began."""
        run = self.run
        if reported := self._ledger.judge.reported:
            # These need differences, which give the objective's gradient too.
            has_equalities = run.nonlinear_equalities or bool(reported.equal)
            update(run, gradients=None, nonlinear_equalities=has_equalities)
        if not run.constrained:
            update(run, constrained=True)
            if not run.adapts:
                self._start_afresh()

    def finish(self, reply: Any) -> None:
        """Give a search that has asked for them the last values of its round."""
        if self._search is not None and self._wants_the_end and reply is not None:
            with contextlib.suppress(StopIteration):
                self._quiet.run(advance, self.run, self._search, reply)

    def ending(self) -> Stop:
        """Return why the rounds are over."""
        if self._cache.exhausted:
            return Stop.EXHAUSTED
        return Stop.UNBOUNDED if self.rescaling.falls_for_ever else Stop.CONVERGED

    def resize(self, workers: int) -> None:
        """Follow a cluster's size. A round is planned anew if its workers have doubled."""
        run = self.run
        if (
            not run.asynchronous
            and self.method.traits.has_lanes
            and workers >= 2 * self._planned_for
        ):
            self._start_afresh()
            self._planned_for = workers
        update(run, workers=workers)

    def spent(self) -> int:
        return self._ledger.incumbent.nfev

    def _after_a_review(self, search: Search[None], reply: Reply | None) -> Search[None]:
        """Review the scales. Then give way to the paused search, or to a round on new scales."""
        moved = yield from self._review()
        with contextlib.suppress(StopIteration):
            if not self.rescaling.falls_for_ever:
                self._search = next(self._upcoming) if moved else search
                yield advance(self.run, self._search, None if moved else reply)

    def _review(self) -> Search[bool]:
        """Review the scales, and set when to do so next. Returns whether they have moved."""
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
        """Yield one search per round, with `run.budget` set for it."""
        if self._may_look_nearby:
            yield self._look_nearby()
        for budget in self.budgets:
            if budget is None:
                yield from self._growing()
            while budget is not None and self.spent() < budget:
                yield self._begin(budget - self.spent())

    def _growing(self) -> Iterator[Search[None]]:
        """Yield rounds of doubling length, until several in a row have gained nothing."""
        run = self.run
        options = self._setup.options
        gap = self.method.listed_gap()
        dim = max(run.dim, 2)
        if run.has_gradient:
            dim = min(dim, _MOST_COUNTED)
        size = (_FIRST_ROUND_WITH_FTOL if run.ftol else _FIRST_ROUND) * dim
        if self.method.traits.ends_by_itself:
            size = _LAST_START * dim
        is_timed = options.time_limit is not None
        idle_rounds = 0
        while is_timed or self.spent() < _LAST_START * dim:
            before = run.achieved(gap)
            yield self._begin(max(size, 20 * run.workers))
            idle_rounds = 0 if run.gained(before, gap) else idle_rounds + 1
            patience = _PATIENCE
            if run.looks_unimodal:
                patience = 2 if run.dim <= _FEW_VARIABLES else 1
            if run.ftol:
                is_agreed = agree(run.archive.hits(run.best.f), len(run.archive.ends))
                patience = 1 if is_agreed or run.looks_unimodal else _PATIENCE_WITH_FTOL
            seeks_a_target = options.target is not None and run.best.f < run.infeasible
            if idle_rounds >= patience and not (is_timed or seeks_a_target):
                return
            size = min(2 * size, _LARGEST_ROUND * dim)

    def _begin(self, size: int) -> Search[None]:
        """Set the run up for a round of `size` evaluations, and return its search."""
        run = self.run
        self._earlier += run.used
        ended_amid_a_review = self._review_at == math.inf and self.rescaling.needed
        if ended_amid_a_review:
            self._review_at = self._earlier
        update(run, used=0, budget=size, earlier=self.spent(), adapts=False)
        run.archive.walked = 0
        run.history.pending = []
        found_nothing_new = self.issued == self._issued_before
        self._issued_before = self.issued
        if self._cache.active:
            if (self._started and self._cache.unseen() <= size) or not run.dim:
                return self._enumeration()
            if self._started:  # A tiny round might only ever repeat old points.
                update(run, budget=max(size, _SMALLEST_FREE_ROUND * run.dim))
            if found_nothing_new:
                update(run, budget=min(size, self._sampled))
                self._sampled *= 2
                return self._side_by_side(Lanes(run, [], endlessly(lambda: _uniform_points(run))))
        self._started = True
        if run.asynchronous or (run.workers > 1 and self.method.traits.has_lanes):
            update(run, batch_size=self.method.lane_width(run))
            return self._side_by_side(self.method.lanes(run))
        update(run, batch_size=run.workers)
        return self.method.search(run)

    def _side_by_side(self, lanes: Lanes) -> Search[None]:
        self._lanes = lanes
        return lanes.as_they_come() if self.run.asynchronous else lanes.in_batches()

    def _review_in_a_lane(self) -> Search[None]:
        if (yield from self._review()):
            self._rescaled = True

    def _enumeration(self) -> Search[None]:
        update(self.run, phase=Phase.ENUMERATION, budget=sys.maxsize)
        self._enumerating = True
        if self.run.asynchronous:
            return self._side_by_side(Lanes(self.run, [self._every_cell()], iter(())))
        return self._every_cell()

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


def _uniform_points(run: Run) -> Search[None]:
    """Sample the cube, after a round in which the method found no point that was new."""
    yield Publish(phase=Phase.SAMPLE)
    while True:
        yield run.rng.random((1, run.dim))
