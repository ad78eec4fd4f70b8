"""Where the next descents of a fit start."""

import math

import numpy as np

from valleys._arrays import Array, Indices
from valleys.fitting.local.surface import Surface, Trial
from valleys.fitting.solver.findings import Valley
from valleys.fitting.solver.guesses import Guesser
from valleys.fitting.solver.structure import Linearity
from valleys.fitting.solver.terms import Terms
from valleys.search.protocol import Search

_MOST_FAILURES = 2000  # guesses, after which a model that has given nothing finite is given up
_FRESH = 0.4  # the chance that a start owes nothing to the fits so far
_SWEPT = 0.5  # the chance that a fresh start then has each parameter guessed again, alone
# Guesses that a start is the best of.
_FEWEST = 3
_MOST_WITH_DATA = 24
_MOST_WITHOUT = 9
_MOST_SWEPT = 10  # parameters; with more, that costs as much as several descents
_CLEAR_WIN = 0.97  # of the median cost: a guess that is no better teaches nothing
_ONE_MORE = 0.55  # the chance of changing yet another parameter of a fit
_ADJACENT = 0.6  # the chance that they are neighbours, as the parameters of one term are
_IDLE_FIRST = 0.5  # the chance of changing those that have no effect, if there are any
# Factors: below a slow point; and above the best fit, to be blamed.
_SHORT_OF_IT = 30
_BLAMED = 3
_RECONSIDERED = 1, 3, 6, 10, 20, 40  # rounds of being stuck, after which linearity is tested anew
_AROUND = 12  # given points that are descended from
_ALWAYS_PURSUED = 7  # terms, with which nearly all starts move one, since no other succeeds
_MANY_TERMS = 3  # from which starts keep to the best few fits


class Starts:
    def __init__(self, surface: Surface, guesser: Guesser, whole: np.ndarray) -> None:
        self._surface = surface
        self._guesser = guesser
        self._whole = whole
        self._rng = surface.run.rng
        self._movable = np.flatnonzero(surface.low < surface.high)
        self._linearity = Linearity(surface)
        self.terms = Terms(surface, guesser)
        self._best: Valley | None = None
        self._stuck = 0  # rounds
        self._noticed: Valley | None = None

    @property
    def nonlinear(self) -> Indices:
        """The parameters that have to be guessed."""
        return self._surface.nonlinear(self._movable)

    def given(self, start: Array) -> Search[Trial]:
        """The user's start, with guesses for what it leaves out."""
        missing = np.isnan(start) & (self._surface.low < self._surface.high)
        x = np.where(np.isnan(start), np.ones(len(start)).clip(*self._surface.box), start)
        if missing.any():
            size = 1 + _MOST_WITHOUT * missing.sum()
            x = (yield from self._best_guesses(x[None], missing[None], [size], True))[0].x
        return (yield from self._surface.at(x))

    def first(self) -> Search[Trial]:
        """Any guess at which the model works."""
        count = len(self._movable) + 2
        for _ in range(0, _MOST_FAILURES, count):
            if (place := (yield from self._blind([count]))[0]).cost < math.inf:
                break
        return place

    def _be_cautious(self) -> None:
        """Once a call has been given up, guesses stay well short of it in the parameter to blame.

        That is the one which is largest against its size in the best fit.
        """
        if not (slow := np.abs(self._surface.slow)).size:
            return
        best = self._best
        reach = np.full(slow.shape[1], math.inf if best else slow.max(axis=1).min() / _SHORT_OF_IT)
        for row in slow if best else ():
            assert best is not None
            ratios = np.where(best.x == 0, 0, row / np.abs(best.x))
            ratios[self._surface.projection.linear] = 0
            if ratios[axis := ratios.argmax()] > _BLAMED:
                limit = max(row[axis] / _SHORT_OF_IT, _BLAMED * abs(best.x[axis]) * best.given)
                reach[axis] = min(reach[axis], limit)
        self._guesser.reach = self._surface.reach = reach

    def one_guess(self) -> Search[list[Trial]]:
        return self._blind([1])

    def around(self, points: Array) -> Search[list[Trial]]:
        """The most promising of these points."""
        found = yield from self._surface.screen(points, list(range(1, len(points) + 1)))
        return sorted((one for one in found.trials if one.cost < math.inf), key=lambda t: t.cost)[
            :_AROUND
        ]

    def some(
        self, valleys: list[Valley], count: int, stuck: bool
    ) -> Search[list[tuple[Trial, bool]]]:
        """Starts, and whether each is fresh. `stuck` says that the best fit is in doubt."""
        rng = self._rng
        starts: list[tuple[Trial, bool]] = []
        self._best = valleys[0] if valleys else None
        if not len(self.nonlinear):
            return [(one, True) for one in (yield from self._blind([1]))]
        if valleys and self._guesser.rulers and stuck:
            self._stuck += 1
            if self._stuck in _RECONSIDERED:
                self._linearity.reconsider()
                yield from self.examine((yield from self._surface.at(valleys[0].x)))
            yield from self.terms.learn(self.nonlinear, valleys[0].x)
        pursued = rng.binomial(count, min(len(self.terms.found) / _ALWAYS_PURSUED, 0.9)) * (
            stuck and bool(self.terms.found)
        )
        for _ in range(pursued):
            starts.append(((yield from self._with_a_term_moved(self._any_of(valleys))), False))
        fresh = rng.binomial(count - pursued, _FRESH) if valleys else count
        if fresh:
            starts += [(one, True) for one in (yield from self._fresh(fresh))]
        if varied := count - pursued - fresh:
            found = yield from self._varied([self._any_of(valleys) for _ in range(varied)])
            starts += [(one, False) for one in found]
        if len(self._linearity.undecided):
            yield from self._examine_again(min((one for one, _ in starts), key=lambda t: t.cost))
        return [(one, is_fresh) for one, is_fresh in starts if one.cost < math.inf]

    def examine(self, place: Trial) -> Search[None]:
        if place.cost < math.inf and len(self._linearity.undecided):
            yield from self._linearity.examine(place)
        # Of many terms, some are sure to vanish at any guess.
        for attempt in (
            range(1, 4) if len(self._movable) > _MOST_SWEPT and self._guesser.rulers else ()
        ):
            if len(self._linearity.undecided) and not self._surface.slow:
                x = self._guesser.generic(len(self._whole), attempt)
                generic = yield from self._surface.at(np.where(self._whole, np.rint(x), x))
                yield from self._linearity.examine(generic) if generic.cost < math.inf else ()

    def _examine_again(self, start: Trial) -> Search[None]:
        if start.cost < math.inf:
            yield from self.examine((yield from self._surface.at(start.x)))
        # The best guess may be one where the model vanishes, so a blind one is examined too.
        if len(self._linearity.undecided) and self._guesser.rulers:
            (blind,) = yield from self._blind([1])
            if blind.cost < math.inf:
                yield from self.examine((yield from self._surface.at(blind.x)))

    def _any_of(self, valleys: list[Valley]) -> Valley:
        spread = 0.3 if len(self.terms.found) >= _MANY_TERMS else 1
        return valleys[min(int(self._rng.exponential(spread)), len(valleys) - 1)]

    def _sizes(self, count: int) -> list[int]:
        most = _MOST_WITH_DATA if self._guesser.rulers else _MOST_WITHOUT
        sizes = _FEWEST * (most / _FEWEST) ** self._rng.random(count)
        return [int(size) + min(len(self.nonlinear), _MOST_SWEPT) for size in sizes.tolist()]

    def _blind(self, sizes: list[int]) -> Search[list[Trial]]:
        bases = np.zeros((len(sizes), len(self._whole))).clip(*self._surface.box)
        chosen = np.zeros(bases.shape, dtype=bool)
        chosen[:, self.nonlinear] = True
        return self._best_guesses(bases, chosen, sizes, varied=False)

    def _fresh(self, count: int) -> Search[list[Trial]]:
        found = yield from self._blind(self._sizes(count))
        nonlinear = self.nonlinear
        sweeps = bool(self._guesser.rulers) and 1 < len(nonlinear) <= _MOST_SWEPT
        swept = self._rng.binomial(count, _SWEPT) * sweeps
        for axis in self._rng.permutation(nonlinear) if swept else ():
            bases = np.array([one.x for one in found[:swept]])
            chosen = np.zeros(bases.shape, dtype=bool)
            chosen[:, axis] = True
            trials = yield from self._best_guesses(bases, chosen, self._sizes(swept), True)
            found[:swept] = (
                new if new.cost < old.cost else old for old, new in zip(found, trials, strict=False)
            )
        return found

    def _varied(self, valleys: list[Valley]) -> Search[list[Trial]]:
        rng = self._rng
        nonlinear = self.nonlinear
        chosen = np.zeros((len(valleys), len(self._whole)), dtype=bool)
        for row, valley in zip(chosen, valleys, strict=True):
            changed = min(len(nonlinear), rng.geometric(1 - _ONE_MORE))
            first = int(rng.random() * (len(nonlinear) - changed + 1))
            order = nonlinear if rng.random() < _ADJACENT else rng.permutation(nonlinear)
            if len(idle := nonlinear[valley.idle[nonlinear]]) and rng.random() < _IDLE_FIRST:
                order = idle
                changed = changed + 3
                first = int(rng.random() * max(len(idle) - changed + 1, 1))
            row[order[first : first + changed]] = True
        if self._guesser.rulers and self._noticed is not valleys[0]:
            self._noticed = valleys[0]
            self._guesser.notice((yield from self._surface.at(valleys[0].x)).residuals)
        bases = np.array([valley.x for valley in valleys])
        return (yield from self._best_guesses(bases, chosen, self._sizes(len(valleys)), True))

    def _with_a_term_moved(self, valley: Valley) -> Search[Trial]:
        surface = self._surface
        weights = np.ones(self._surface.count)
        self._noticed = None
        if surface.loss.weighted:
            weights = surface.loss.weights((yield from surface.at(valley.x)).residuals)
        x = yield from self.terms.moved(valley.x, np.nan_to_num(weights))
        x = np.where(self._whole, np.rint(x), x)
        return (yield from surface.screen(x[None], [1])).trials[0]

    def _best_guesses(
        self, bases: Array, chosen: np.ndarray, sizes: list[int], varied: bool
    ) -> Search[list[Trial]]:
        """For each base, the best of so many guesses at its chosen entries."""
        self._be_cautious()
        points = bases.repeat(sizes, axis=0)
        ends = np.cumsum(sizes).tolist()
        kinds = self._guesser.draw(points, chosen.repeat(sizes, axis=0), self.nonlinear, varied)
        points[:, self._whole] = np.rint(points[:, self._whole])
        found = yield from self._surface.screen(points, ends, diverse=not varied)
        for row, end, size in zip(found.rows, ends, sizes, strict=True):
            costs = sorted(
                cost for cost in found.costs[end - size : end].tolist() if cost < math.inf
            )
            if costs and costs[0] < _CLEAR_WIN * costs[len(costs) // 2]:
                self._guesser.reward(kinds[row])
        return found.trials
