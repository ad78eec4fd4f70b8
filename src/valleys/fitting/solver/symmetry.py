"""Finds the symmetric solutions of a fit, and picks the one that a person would write down.

Candidates are changes of sign, whole and half turns of a phase, and swaps of terms. One is taken
only if the cost stays the same.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from valleys._arrays import Array, Indices
from valleys.fitting.data.axes import PredictorAxis
from valleys.fitting.local.evaluator import Evaluator, Trial
from valleys.fitting.local.levenberg_marquardt import EXACT, descend
from valleys.search.protocol import Search

_TURNS = math.tau, 360.0, 1.0  # radians, degrees and cycles
_NEIGHBOURS = 3  # places in the signature, within which an epoch's period is looked for
_PART_TURN = 0.37  # which must change the curve, or a whole turn has proved nothing
_SAME = 1e-7  # of the cost
_SAME_BUT_ROUNDED = 1e-3  # the same, for a phase so large that it has lost digits
# Candidates; and parameters, of which every pair is swapped.
_MOST_FLIPS = 60
_MOST_SWAPPED = 6
_NEARNESS = 100  # the price of being far from the start, against that of a sign
# A gap to the start that may have a cure; and times a parameter.
_FAR_FROM_START = 0.2
_FAR = 30
_OFFSET = 100  # spans of x, from zero
_LONGEST_TERM = 3  # nonlinear parameters, as of a Voigt line
_ALIKE = 0.02  # two values that differ by less of their size may be one


class Symmetries:
    """The symmetries of one model near one solution."""

    def __init__(
        self,
        evaluator: Evaluator,
        predictors: list[PredictorAxis],
        start: Array,
        terms: list[Indices],
        reserve: int,
    ) -> None:
        """`terms` are groups of parameters that may trade places.

        No candidate is tried that would leave the run fewer than `reserve` evaluations.
        """
        self._reserve = reserve
        self._evaluator = evaluator
        self._predictors = predictors
        self._start = start
        self._terms = terms
        self._axes = evaluator.nonlinear(evaluator.free)
        self._turns: dict[int, float] = {}  # of the angles
        self.epochs: list[int] = []
        self._halves: dict[int, float] = {}  # of the periods of both

    def canonical(self, best: Trial, others: list[Array]) -> Search[Trial]:
        """Return the solution nearest the start, or with small phases and plus signs."""
        best = yield from self.wrapped(best)
        for _ in range(2 * len(self._axes) + 1):
            candidates = [*others, *itertools.islice(self._flips(best.x), _MOST_FLIPS)]
            candidates += self._term_swaps(best.x)
            same = yield from self._with_same_cost(best, candidates)
            others = []
            if len(singles := [one.x for one in same if self._is_one_flip(best.x, one.x)]) > 1:
                flipped = (np.array(singles) * best.x < 0)[:, self._axes].any(axis=0)
                together = best.x.copy()
                together[self._axes[flipped]] *= -1
                same += yield from self._with_same_cost(best, [together])
            cheapest = min(same, key=lambda one: self._price(one.x), default=best)
            if self._price(cheapest.x) >= self._price(best.x) - 1e-3:
                break
            found = yield from self._evaluator.at(cheapest.x)
            if not self._is_as_low(found, best, _SAME_BUT_ROUNDED):
                break
            best = yield from self.wrapped(found)
        return best

    def with_terms_in_order(self, best: Trial) -> Search[Trial]:
        """Sort terms that can trade places by their first nonlinear parameter.

        So every curve of a plate has one order. A start sets the order instead, if there is one.
        """
        if not np.isnan(self._start[self._axes]).all():
            return best
        for _ in range(len(self._axes) ** 2):
            swapped = yield from self._with_same_cost(best, list(self._sorting_swaps(best.x)))
            if not swapped:
                break
            found = yield from self._evaluator.at(swapped[0].x)
            if not self._is_as_low(found, best, _SAME_BUT_ROUNDED):
                break
            best = found
        return best

    def _sorting_swaps(self, x: Array) -> Iterator[Array]:
        """Yield x with each two adjacent runs of parameters exchanged that are in falling order."""
        for length in range(1, _LONGEST_TERM + 1):
            for first in range(len(self._axes) - 2 * length + 1):
                one, other = self._axes[first : first + 2 * length].reshape(2, length)
                is_falling = x[one[0]] > x[other[0]]
                is_within_reach = (np.abs(x[one]) <= self._evaluator.reach[other]).all()
                if is_falling and is_within_reach:
                    swapped = x.copy()
                    swapped[one] = x[other]
                    swapped[other] = x[one]
                    yield swapped

    def _is_as_low(self, copy: Trial, best: Trial, tolerance: float = _SAME) -> bool:
        level = best.cost * (1 + tolerance) + 100 * self._evaluator.floor
        return copy.cost <= level and copy.merit < self._evaluator.run.infeasible

    def _with_same_cost(self, best: Trial, candidates: list[Array]) -> Search[list[Trial]]:
        """Return those candidates within the bounds that cost no more than the best."""
        evaluator = self._evaluator
        axes = self._axes
        rows = np.reshape(candidates, (-1, len(best.x)))
        rows = rows[((evaluator.low <= rows) & (rows <= evaluator.high))[:, axes].all(axis=1)]
        most = evaluator.affordable(self._reserve)
        rows = rows[: int(min(len(rows), most))]
        if not len(rows):
            return []
        found = yield from evaluator.screen(rows, list(range(1, len(rows) + 1)))
        level = best.cost * (1 + 100 * _SAME) + 100 * evaluator.floor
        return [one for one in found.trials if one.cost <= level]

    def _is_one_flip(self, x: Array, other: Array) -> bool:
        changed = self._axes[(x != other)[self._axes]]
        return len(changed) == 1 and other[changed[0]] == -x[changed[0]]

    def _price(self, x: Array) -> float:
        """Rate how odd a solution looks. An amplitude's sign matters most, and an angle's least."""
        prices = np.ones(len(x))
        prices[self._axes] = 2.0
        prices[self.epochs] = 0.0
        prices[list(self._turns)] = 0.1
        return float(prices @ (x < 0) + _NEARNESS * np.nansum(self._gaps(x)))

    def _gaps(self, x: Array) -> Array:
        """Return each parameter's distance from the start, between 0 and 1, or NaN."""
        sizes = np.abs(x) + np.abs(self._start) + 1e-300
        for axis, turn in self._turns.items():
            sizes[axis] = turn
        return np.abs(x - self._start) / sizes

    def is_favoured_by_start(self, x: Array, other: Array) -> bool:
        """Tell whether the start has a value that x is near, and `other` is not."""
        axes = [axis for axis in self._axes if axis not in self.epochs]
        own, others = (
            np.abs(one - self._start)[axes] / np.abs(self._start[axes]) for one in (x, other)
        )
        steep = np.array([axis not in self._turns or self._is_rate(axis, x) for axis in axes], bool)
        return bool(((own < 0.1) & (others > 0.3) & steep).any())

    def _is_rate(self, axis: int, x: Array) -> bool:
        return abs(x[axis]) > self._turns[axis] / 2

    def wrapped(self, best: Trial) -> Search[Trial]:
        """Return the solution with whole turns taken off its phases and epochs."""
        x = best.x
        periods = yield from self._periods(best)
        declared = self._evaluator.periods
        periods |= declared
        self._turns = {
            axis: turn for axis, turn in periods.items() if turn in _TURNS or axis in declared
        }
        self._evaluator.angles[list(self._turns)] = True
        self.epochs = [axis for axis in periods if axis not in self._turns]
        self._halves = {axis: turn / 2 for axis, turn in periods.items()}
        wrapped = x.copy()
        for axis in periods:
            wrapped[axis] = self._wrapped(axis, x[axis])
        if (wrapped == x).all():
            return best
        found = yield from self._evaluator.at(wrapped)
        return found if self._is_as_low(found, best, _SAME_BUT_ROUNDED) else best

    def _wrapped(self, axis: int, value: float) -> float:
        centre = self._start[axis]
        turn = 2 * self._halves[axis]
        low, high = self._evaluator.box[:, axis]
        if math.isnan(centre):
            centre = self._predictors[0].origin if axis in self.epochs and self._predictors else 0.0
        centre = min(max(centre, low + turn / 2), high - turn / 2)
        wrapped = value - turn * round((value - centre) / turn)
        return wrapped if low <= wrapped <= high else value

    def _periods(self, best: Trial) -> Search[dict[int, float]]:
        """Find the parameters that have a period: a constant, or one that another sets."""
        x = best.x
        axes = self._axes.tolist()
        tried: list[tuple[int, float]] = []
        for place, axis in enumerate(axes):
            tried += [(axis, turn) for turn in _TURNS]
            for other in axes[max(0, place - _NEIGHBOURS) : place + _NEIGHBOURS + 1]:
                if other != axis and self._predictors and (size := abs(x[other])) > 1e-150:
                    tried += [(axis, turn) for turn in (size, 1 / size, math.tau / size)]
        # A turn far above its parameter is a wild trial. It matters only to a sign or a start, or
        # to the Jacobian where x is so far from zero that a phase makes up for its frequency.
        is_offset = any(one.size > _OFFSET * one.span for one in self._predictors)
        if not (is_offset or (x < 0).any() or (self._gaps(x) > _FAR_FROM_START).any()):
            tried = [(axis, turn) for axis, turn in tried if turn < _FAR * abs(x[axis])]
        integer = yield from self._changes(best, tried, 1.0)
        level = _SAME_BUT_ROUNDED**2 * best.cost + 100 * self._evaluator.floor
        has_lost_digits = np.abs(x[axes]).max(initial=0) > 1e8
        if has_lost_digits:
            level = max(level, _SAME_BUT_ROUNDED * best.cost)
        kept = np.flatnonzero(integer <= level)
        partial = yield from self._changes(best, [tried[k] for k in kept], _PART_TURN)
        periods: dict[int, float] = {}
        for axis, turn in (tried[k] for k in kept[partial > 1e3 * level]):
            if turn < periods.get(axis, math.inf) * 0.99:
                periods[axis] = turn
        return periods

    def _changes(self, best: Trial, shifts: list[tuple[int, float]], part: float) -> Search[Array]:
        """Return the squared change of the residuals by each shift, or inf outside the box."""
        evaluator = self._evaluator
        changes = np.full(len(shifts), math.inf)
        points = best.x[None].repeat(len(shifts), axis=0)
        for point, (axis, turn) in zip(points, shifts, strict=True):
            point[axis] += part * (turn if point[axis] + turn <= evaluator.high[axis] else -turn)
        inside = np.flatnonzero(
            (
                (points >= evaluator.low)
                & (np.abs(points) <= np.maximum(evaluator.reach, np.abs(best.x)))
            ).all(axis=1)
        )
        most = evaluator.affordable(self._reserve, projected=False)
        inside = inside[: int(min(len(inside), most))]
        for first in range(0, len(inside), evaluator.batch):
            rows = inside[first : first + evaluator.batch]
            gaps = (yield from evaluator.residuals(points[rows])) - best.residuals
            changes[rows] = np.fmin(np.einsum("ij,ij->i", gaps, gaps), math.inf)
        return changes

    def _flips(self, x: Array) -> Iterator[Array]:
        """Yield x with one or two signs changed, and perhaps an angle turned by half."""
        axes = self._axes.tolist()
        wanted = np.where(self._start < 0, -1, 1)
        is_far_from_start = (self._gaps(x) > _FAR_FROM_START).any()
        if not (is_far_from_start or (x * wanted < 0)[self._evaluator.free].any()):
            return
        wrong = [axis for axis in axes if is_far_from_start or x[axis] * wanted[axis] < 0]
        pairs = ([a, b] for a in wrong for b in axes if b != a and abs(b - a) <= 2 * _NEIGHBOURS)
        mirrored = (
            [a, *self._turns] for a in wrong if len(self._turns) > 1 and a not in self._turns
        )
        yield from (np.where(np.isin(np.arange(len(x)), group), -x, x) for group in mirrored)
        for group in itertools.chain([[]], ([a] for a in wrong), pairs):
            for angle in [None, *self._halves] if group else self._halves:
                changed = x.copy()
                changed[group] *= -1
                if angle is not None:
                    changed[angle] = self._wrapped(angle, changed[angle] + self._halves[angle])
                yield changed

    def _term_swaps(self, x: Array) -> list[Array]:
        """Return x with two terms swapped, in each way that comes nearer to the start."""
        if not (self._gaps(x) > 1e-3).any():
            return []
        swaps = []
        for one, other in itertools.combinations(self._terms, 2):
            if len(one) == len(other):
                swapped = x.copy()
                swapped[one] = x[other]
                swapped[other] = x[one]
                nearer = np.nansum(self._gaps(swapped)) < np.nansum(self._gaps(x))
                if nearer or len(self._terms) <= 3:
                    swaps.append(swapped)
        return swaps

    def by_swaps(self, best: Trial, responses: Array) -> Search[list[Array]]:
        """Return solutions in which two parameters trade places, and others make up for it."""
        pairs = list(itertools.combinations(self._axes.tolist(), 2))
        if not pairs or len(self._axes) > _MOST_SWAPPED:
            return []
        points = best.x[None].repeat(len(pairs), axis=0)
        for point, (a, b) in zip(points, pairs, strict=True):
            point[a], point[b] = point[b], point[a]
        points, residuals, costs = yield from self._evaluator.solve(points)
        own = responses - best.residuals
        curves = responses - residuals
        found = []
        likeness = (curves @ own) ** 2 / (np.einsum("ij,ij->i", curves, curves) * (own @ own))
        for k in np.flatnonzero(likeness > 1 - 1e-10):
            end = Trial(points[k], residuals[k], costs[k])
            if not costs[k] <= best.cost * (1 + _SAME):
                # With the best cost as its incumbent, a descent to an equal one could be given up.
                end = (yield from descend(self._evaluator, end, EXACT)).trial
            if end.cost <= best.cost * (1 + _SAME) + 100 * self._evaluator.floor:
                found.append(end.x)
        return found

    def is_rearranged(self, x: Array, other: Array, errors: Array) -> bool:
        """Tell whether two differ only by signs, whole or half turns, and the order of terms."""
        plain = np.ones(len(x), dtype=bool)
        plain[list(self._halves)] = False
        axes = self._axes[plain[self._axes]]
        slack = _ALIKE * np.abs(x) + errors
        if (np.abs(np.abs(x) - np.abs(other)) <= slack)[axes].all():
            return True
        # A small phase is not tested for its period, so one term's may be plain and another's not.
        return any(
            _have_the_same_sizes(x[compared], other[compared], slack[compared])
            for compared in (plain, np.ones_like(plain))
        )

    def unaliased(self, x: Array) -> list[Array]:
        """Return x with each parameter in turn below the Nyquist limit, were it a frequency."""
        points = []
        for axis, predictor in itertools.product(self._axes.tolist(), self._predictors):
            for value in predictor.below_nyquist(x[axis]):
                points.append(x.copy())
                points[-1][axis] = value
        return points


def _have_the_same_sizes(x: Array, other: Array, slack: Array) -> bool:
    """Tell whether two vectors hold the same magnitudes in any order, within the `slack` of x."""
    order = np.abs(x).argsort()
    gaps = np.abs(np.abs(x)[order] - np.sort(np.abs(other)))
    return bool((gaps <= slack[order]).all())
