"""Multistart descents, for as long as they end in the valleys that are wanted.

Starts come from three sources, tried in the order of their recent yield: a continued pattern of
known minima, the emptiest of a few random places, and the seeds of hill-valley clustering.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from valleys._arrays import Array
from valleys.methods.optima.clustering import Sampler
from valleys.methods.optima.refinement import Minimum, Refinement
from valleys.search.protocol import Phase, Point, Publish, Search, evaluate
from valleys.search.run import Run

_BROAD = 0.2  # share of the box within the gap, from which any smooth minimum is worth a descent
_CREDIT = 5  # more fruitless descents than fruitful ones end it
_NEW = 2  # fruitless descents that a new valley makes up for, under a narrow gap
_COSTLY = 0.03  # of the budget: a fruitless descent counts once for each such part that it took
_QUICK = 25  # evaluations per variable, up to which it counts once however small the budget is
_REACH = 0.3  # of the way to the next known point, so that a first step stays in its valley
_USUALLY = 0.8  # of a descent's mean cost: with less, few of them end
_CANDIDATES = 16
_REMEMBERED = 2000  # starts
_MEMORY = 0.8  # what is left of a source's record after each use
_NEARBY = 6  # minima, from which a pattern is continued
_NOVEL = 0.4  # of a pattern's shortest side: a guess nearer to a tried place adds nothing

Start = tuple[Point, float]  # and the room around it


@dataclass
class _Source:
    """A kind of start, and the new minima that it has given lately for its cost."""

    start: Callable[[], Search[Start | None]]
    found: float
    cost: float


class Multistart:
    def __init__(self, run: Run, gap: float, refinement: Refinement) -> None:
        self._run = run
        self._gap = gap
        self._refinement = refinement
        self._sampler = Sampler(run, gap)
        self._credit = float(_CREDIT)
        self._descents = 0
        self._spent = 0
        self._tried = np.empty((0, run.dim))
        self._seeds: list[Start] = []
        self._followed = math.inf  # the best value that a descent has started from
        self._first_sample: Array | None = None
        usual = 10.0 * (run.dim + 1)
        self._sources = [
            _Source(self._continue_a_pattern, 1, usual),
            _Source(self._empty_place, 1, usual),
            _Source(self._cluster_seed, 0.4, usual),
        ]

    def take(self) -> Search[None]:
        """Descend from one start after another, until too many in a row have been fruitless."""
        run = self._run
        yield Publish(phase=Phase.CENSUS)
        if self._first_sample is None:
            self._first_sample = np.empty(0)
            size = max(5, min(run.budget // 50, 32))
            self._first_sample = (yield from self._sampler.draw(size))[1]
        while self._credit > 0 and self._can_finish_one():
            if run.best.f < min(self._followed, self._lowest_minimum()):
                self._followed = run.best.f
                yield from self._descend(run.best, self._room(run.best.x))
                continue
            for source in sorted(self._sources, key=lambda one: -one.found / one.cost):
                before = run.used
                start = yield from source.start()
                if start is not None or run.used > before:
                    is_fresh = source.start != self._continue_a_pattern
                    new = start is not None and (yield from self._descend(*start, is_fresh))
                    source.found = _MEMORY * source.found + new
                    source.cost = _MEMORY * source.cost + run.used - before + 1
                    break

    def _worth(self, minimum: Minimum, cost: int, known: int) -> float:
        """Return what a descent adds to the credit, after `known` valleys were within the gap."""
        run = self._run
        if self._is_broad():
            return -1 if minimum is Minimum.ROUGH else 1
        if (
            minimum is Minimum.KNOWN
        ):  # the more valleys there are, the more repeats precede the last
            return -1 / max(known, 1)
        if run.achieved(self._gap)[1] > known:  # a new best valley may only have displaced the old
            return _NEW
        return -max(1, cost / max(_COSTLY * run.budget, _QUICK * run.dim * run.workers))

    def _is_broad(self) -> bool:
        """Tell whether so much of the box is within the gap that any minimum is wanted."""
        if not self._gap or self._first_sample is None:
            return False
        within = self._first_sample[self._first_sample < self._run.infeasible] <= self._run.level(
            self._gap
        )
        return not len(within) or within.mean() >= _BROAD

    def _can_finish_one(self) -> bool:
        """Tell whether the budget allows a whole descent, which alone ends at a minimum."""
        return self._run.left * self._descents * self._run.workers >= _USUALLY * self._spent

    def _lowest_minimum(self) -> float:
        archive = self._run.archive
        return archive.values.min(initial=math.inf) - archive.resolution(self._run.best.f)

    def _descend(self, start: Point, room: float, is_fresh: bool = False) -> Search[bool]:
        """Descend with a first step that fits the `room`, and return whether the minimum is new."""
        run = self._run
        before = self._run.used
        known = self._run.achieved(self._gap)[1]
        self._tried = np.vstack([self._tried[-_REMEMBERED:], start.x])
        reach = max(_REACH * room / math.sqrt(run.dim), 1e-6)
        minimum = yield from self._refinement.by_descent(start, reach)
        if is_fresh:
            is_filed = minimum in (Minimum.NEW, Minimum.KNOWN) and run.archive.arrivals
            run.archive.note_end(run.archive.arrivals[-1][0] if is_filed else math.inf)
        self._descents = self._descents + 1
        self._spent = self._spent + run.used - before
        if start.f < math.inf or not self._is_broad():
            worth = self._worth(minimum, run.used - before, known)
            self._credit = min(self._credit + worth, _CREDIT)
        return minimum is Minimum.NEW

    def _distances(self, places: Array) -> Array:
        """Return each place's distance to the nearest minimum or earlier start."""
        known = np.vstack([self._run.archive.points.reshape(-1, self._run.dim), self._tried])
        distances = self._run.lattice.distances(places, known)
        return distances.min(axis=1, initial=0.5 * math.sqrt(self._run.dim))

    def _room(self, x: Array) -> float:
        return float(self._distances(x[None])[0])

    def _empty_place(self) -> Search[Start | None]:
        """Return the one of a few random places that is farthest from all that is known."""
        places = self._run.rng.random((_CANDIDATES, self._run.dim))
        room = self._distances(places)
        return (yield from evaluate(places[room.argmax()])), float(room.max())

    def _cluster_seed(self) -> Search[Start | None]:
        if not self._seeds:
            self._seeds = (yield from self._sampler.cluster_seeds())[::-1] + self._seeds
        return self._seeds.pop() if self._seeds else None

    def _continue_a_pattern(self) -> Search[Start | None]:
        """Guess a minimum by mixing two known ones, or by completing a parallelogram."""
        run = self._run
        archive = self._run.archive
        if len(archive.values) < 3:
            return None
        points = archive.points
        shape = (_CANDIDATES, run.dim)
        a = points[run.rng.integers(len(points))]
        nearby = archive.distances(a).argsort(kind="stable")[: _NEARBY + 1]
        b, c = points[run.rng.choice(nearby, (2, _CANDIDATES))]
        first, second = points[run.rng.integers(len(points), size=(2, _CANDIDATES))]
        mixed = np.where(run.rng.random(shape) < 0.5, first, second)
        guesses = run.rng.permutation(np.vstack([a + b - c, mixed]))
        spacing = run.lattice.distance(a, points[nearby[1]])
        inside = run.lattice.inside(guesses)
        guesses = inside[(abs(guesses - inside) < 0.1 * spacing).all(axis=1)]
        room = self._distances(guesses)
        novel = np.flatnonzero(room > _NOVEL * spacing)
        if not len(novel):
            return None
        return (yield from evaluate(guesses[novel[0]])), float(room[novel[0]])
