"""Chooses where the next descents of a fit start.

A start is the best of a few guesses, each with its linear parameters solved for. It is either
fresh, or a known valley with some parameters guessed anew, or one with a term moved.
"""

import math

import numpy as np

from valleys._arrays import Array, Indices
from valleys.fitting.local.evaluator import Evaluator, Trial
from valleys.fitting.solver.guesses import Guesser
from valleys.fitting.solver.minima import Valley
from valleys.fitting.solver.reach import Reach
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
_GUESS_SHARE = 0.3  # of the budget that is left: the most for one set of guesses
_MOST_SWEPT = 10  # parameters; with more, that costs as much as several descents
_CLEAR_WIN = 0.97  # of the median cost: a guess that is no better teaches nothing
_ONE_MORE = 0.55  # the chance of changing yet another parameter of a fit
_ADJACENT = 0.6  # the chance that they are neighbours, as the parameters of one term are
_IDLE_FIRST = 0.5  # the chance of changing those that have no effect, if there are any

_RECONSIDERED = 1, 3, 6, 10, 20, 40  # rounds of being stuck, after which linearity is tested anew
_AROUND = 12  # given points that are descended from
_ALWAYS_PURSUED = 7  # terms, with which nearly all starts move one, since no other succeeds
_MANY_TERMS = 3  # from which starts keep to the best few fits


class Starts:
    """The source of starts for one fit."""

    def __init__(
        self, evaluator: Evaluator, guesser: Guesser, integer: np.ndarray, reach: Reach | None
    ) -> None:
        self._reach = reach
        self._evaluator = evaluator
        self._guesser = guesser
        self._integer = integer
        self._rng = evaluator.run.rng
        self._movable = np.flatnonzero(evaluator.low < evaluator.high)
        self._linearity = Linearity(evaluator)
        self.terms = Terms(evaluator, guesser)
        self._best: Valley | None = None
        self._stuck = 0  # rounds
        self._peaks_taken_at: Valley | None = None

    @property
    def nonlinear(self) -> Indices:
        """The parameters that have to be guessed."""
        return self._evaluator.nonlinear(self._movable)

    def given(self, start: Array) -> Search[Trial]:
        """Evaluate the user's start, with guesses for what it leaves out."""
        missing = np.isnan(start) & (self._evaluator.low < self._evaluator.high)
        x = np.where(np.isnan(start), np.ones(len(start)).clip(*self._evaluator.box), start)
        if missing.any():
            size = 1 + _MOST_WITHOUT * missing.sum()
            x = (yield from self._best_guesses(x[None], missing[None], [size], True))[0].x
        return (yield from self._evaluator.at(x))

    def first(self, plainly: bool) -> Search[Trial]:
        """Return a guess at which the model works. `plainly` tries all ones first, like SciPy."""
        if plainly:
            ones = yield from self._evaluator.at(np.ones(len(self._integer)))
            if ones.cost < math.inf:
                return ones
        count = len(self._movable) + 2
        for _ in range(0, _MOST_FAILURES, count):
            if (place := (yield from self._random([count]))[0]).cost < math.inf:
                break
        return place

    def _limit_the_guesses(self) -> None:
        if self._reach is not None:
            best = None if self._best is None else self._best.x
            self._guesser.reach = self._evaluator.reach = self._reach.around(best, self._stuck)

    def one_guess(self) -> Search[list[Trial]]:
        return self._random([1])

    def around(self, points: Array) -> Search[list[Trial]]:
        """Return the most promising of these points."""
        found = yield from self._evaluator.screen(points, list(range(1, len(points) + 1)))
        return sorted((one for one in found.trials if one.cost < math.inf), key=lambda t: t.cost)[
            :_AROUND
        ]

    def some(
        self, valleys: list[Valley], count: int, stuck: bool
    ) -> Search[list[tuple[Trial, bool]]]:
        """Return starts, and whether each is fresh. `stuck` says that the best fit is in doubt."""
        rng = self._rng
        starts: list[tuple[Trial, bool]] = []
        self._best = valleys[0] if valleys else None
        if not len(self.nonlinear):
            return [(one, True) for one in (yield from self._random([1]))]
        if valleys and self._guesser.predictors and stuck:
            self._stuck += 1
            if self._stuck in _RECONSIDERED:
                self._linearity.reconsider()
                yield from self.examine((yield from self._evaluator.at(valleys[0].x)))
            yield from self.terms.learn(self.nonlinear, valleys[0].x)
        pursued = rng.binomial(count, min(len(self.terms.found) / _ALWAYS_PURSUED, 0.9))
        if not stuck:
            pursued = 0
        for _ in range(pursued):
            starts.append(((yield from self.with_a_term_moved(self._pick_valley(valleys))), False))
        fresh = rng.binomial(count - pursued, _FRESH) if valleys else count
        if fresh:
            starts += [(one, True) for one in (yield from self._fresh(fresh))]
        if varied := count - pursued - fresh:
            found = yield from self._varied([self._pick_valley(valleys) for _ in range(varied)])
            starts += [(one, False) for one in found]
        if len(self._linearity.undecided):
            yield from self._examine_again(min((one for one, _ in starts), key=lambda t: t.cost))
        return [(one, is_fresh) for one, is_fresh in starts if one.cost < math.inf]

    def examine(self, place: Trial) -> Search[None]:
        """Test at this point which of the undecided parameters are linear."""
        if place.cost < math.inf and len(self._linearity.undecided):
            yield from self._linearity.examine(place)
        # Of many terms, some are sure to vanish at any guess.
        has_many_terms = len(self._movable) > _MOST_SWEPT and bool(self._guesser.predictors)
        if not has_many_terms or self._reach is not None:
            return
        for attempt in range(1, 4):
            if len(self._linearity.undecided):
                x = self._guesser.generic(len(self._integer), attempt)
                generic = yield from self._evaluator.at(np.where(self._integer, np.rint(x), x))
                if generic.cost < math.inf:
                    yield from self._linearity.examine(generic)

    def _examine_again(self, start: Trial) -> Search[None]:
        if start.cost < math.inf:
            yield from self.examine((yield from self._evaluator.at(start.x)))
        # The best guess may be one where the model vanishes, so a blind one is examined too.
        if len(self._linearity.undecided) and self._guesser.predictors:
            (blind,) = yield from self._random([1])
            if blind.cost < math.inf:
                yield from self.examine((yield from self._evaluator.at(blind.x)))

    def _pick_valley(self, valleys: list[Valley]) -> Valley:
        spread = 0.3 if len(self.terms.found) >= _MANY_TERMS else 1
        return valleys[min(int(self._rng.exponential(spread)), len(valleys) - 1)]

    def _sizes(self, count: int) -> list[int]:
        """Draw how many guesses each of so many starts is the best of."""
        most = _MOST_WITH_DATA if self._guesser.predictors else _MOST_WITHOUT
        sizes = _FEWEST * (most / _FEWEST) ** self._rng.random(count)
        return [int(size) + min(len(self.nonlinear), _MOST_SWEPT) for size in sizes.tolist()]

    def _random(self, sizes: list[int]) -> Search[list[Trial]]:
        """Return the best of so many guesses of all nonlinear parameters, for each size."""
        bases = np.zeros((len(sizes), len(self._integer))).clip(*self._evaluator.box)
        chosen = np.zeros(bases.shape, dtype=bool)
        chosen[:, self.nonlinear] = True
        return self._best_guesses(bases, chosen, sizes, varied=False)

    def _fresh(self, count: int) -> Search[list[Trial]]:
        """Return starts that owe nothing to the fits so far."""
        found = yield from self._random(self._sizes(count))
        nonlinear = self.nonlinear
        sweeps = bool(self._guesser.predictors) and 1 < len(nonlinear) <= _MOST_SWEPT
        swept = self._rng.binomial(count, _SWEPT)
        if not (sweeps and swept):
            return found
        for axis in self._rng.permutation(nonlinear):
            bases = np.array([one.x for one in found[:swept]])
            chosen = np.zeros(bases.shape, dtype=bool)
            chosen[:, axis] = True
            trials = yield from self._best_guesses(bases, chosen, self._sizes(swept), True)
            found[:swept] = (
                new if new.cost < old.cost else old for old, new in zip(found, trials, strict=False)
            )
        return found

    def _varied(self, valleys: list[Valley]) -> Search[list[Trial]]:
        """Return each valley with a few of its parameters guessed anew."""
        rng = self._rng
        nonlinear = self.nonlinear
        chosen = np.zeros((len(valleys), len(self._integer)), dtype=bool)
        for row, valley in zip(chosen, valleys, strict=True):
            changed = min(len(nonlinear), rng.geometric(1 - _ONE_MORE))
            first = int(rng.random() * (len(nonlinear) - changed + 1))
            order = nonlinear if rng.random() < _ADJACENT else rng.permutation(nonlinear)
            if len(idle := nonlinear[valley.idle[nonlinear]]) and rng.random() < _IDLE_FIRST:
                order = idle
                changed = changed + 3
                first = int(rng.random() * max(len(idle) - changed + 1, 1))
            row[order[first : first + changed]] = True
        if self._guesser.predictors and self._peaks_taken_at is not valleys[0]:
            self._peaks_taken_at = valleys[0]
            self._guesser.take_peaks_from((yield from self._evaluator.at(valleys[0].x)).residuals)
        bases = np.array([valley.x for valley in valleys])
        return (yield from self._best_guesses(bases, chosen, self._sizes(len(valleys)), True))

    def with_a_term_moved(self, valley: Valley, in_order: bool = False) -> Search[Trial]:
        evaluator = self._evaluator
        weights = np.ones(self._evaluator.count)
        self._peaks_taken_at = None
        if evaluator.loss.weighted:
            weights = evaluator.loss.weights((yield from evaluator.at(valley.x)).residuals)
        x = yield from self.terms.moved(valley.x, np.nan_to_num(weights), in_order)
        x = np.where(self._integer, np.rint(x), x)
        return (yield from evaluator.screen(x[None], [1])).trials[0]

    def _best_guesses(
        self, bases: Array, chosen: np.ndarray, sizes: list[int], varied: bool
    ) -> Search[list[Trial]]:
        """Return, for each base, the best of so many guesses at its chosen entries."""
        self._limit_the_guesses()
        most = _GUESS_SHARE * self._evaluator.affordable(self._evaluator.reserve)
        if sum(sizes) > most:
            sizes = [max(int(size * most / sum(sizes)), 1) for size in sizes]
        points = bases.repeat(sizes, axis=0)
        ends = np.cumsum(sizes).tolist()
        kinds = self._guesser.draw(points, chosen.repeat(sizes, axis=0), self.nonlinear, varied)
        points[:, self._integer] = np.rint(points[:, self._integer])
        found = yield from self._evaluator.screen(points, ends, diverse=not varied)
        for row, end, size in zip(found.rows, ends, sizes, strict=True):
            costs = sorted(
                cost for cost in found.costs[end - size : end].tolist() if cost < math.inf
            )
            if costs and costs[0] < _CLEAR_WIN * costs[len(costs) // 2]:
                self._guesser.reward(kinds[row])
        return found.trials
