"""The copies of a solution, and the one of them that a person would write down.

Each candidate is a guess at a symmetry, and is taken only if the curve stays the same.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from valleys._arrays import Array, Indices
from valleys.fitting.local.lockstep import EXACT, descend
from valleys.fitting.local.surface import Surface, Trial
from valleys.fitting.solver.rulers import Ruler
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
_ASTRAY = 0.2
_FAR = 30
_ALIKE = 0.02  # two values that differ by less of their size may be one


class Copies:
    def __init__(
        self, surface: Surface, rulers: list[Ruler], start: Array, terms: list[Indices]
    ) -> None:
        """`terms` are groups of parameters that may trade places."""
        self._surface = surface
        self._rulers = rulers
        self._start = start
        self._terms = terms
        self._axes = surface.nonlinear(surface.free)
        self._turns: dict[int, float] = {}  # of the angles
        self.epochs: list[int] = []
        self._halves: dict[int, float] = {}  # of the periods of both

    def plainest(self, best: Trial, others: list[Array]) -> Search[Trial]:
        """The nearest to the start. Then phases near zero, epochs near the data, and plus signs."""
        best = yield from self.unwound(best)
        for _ in range(2 * len(self._axes) + 1):
            candidates = [*others, *itertools.islice(self._flips(best.x), _MOST_FLIPS)]
            candidates += self._term_swaps(best.x)
            same = yield from self._those_like(best, candidates)
            others = []
            if len(singles := [one.x for one in same if self._is_one_flip(best.x, one.x)]) > 1:
                flipped = (np.array(singles) * best.x < 0)[:, self._axes].any(axis=0)
                together = best.x.copy()
                together[self._axes[flipped]] *= -1
                same += yield from self._those_like(best, [together])
            cheapest = min(same, key=lambda one: self._price(one.x), default=best)
            if self._price(cheapest.x) >= self._price(best.x) - 1e-3:
                break
            found = yield from self._surface.at(cheapest.x)
            if not self._holds(found, best, _SAME_BUT_ROUNDED):
                break
            best = yield from self.unwound(found)
        return best

    def _holds(self, copy: Trial, best: Trial, tolerance: float = _SAME) -> bool:
        level = best.cost * (1 + tolerance) + 100 * self._surface.floor
        return copy.cost <= level and copy.merit < self._surface.run.infeasible

    def _those_like(self, best: Trial, candidates: list[Array]) -> Search[list[Trial]]:
        surface = self._surface
        axes = self._axes
        rows = np.reshape(candidates, (-1, len(best.x)))
        rows = rows[((surface.low <= rows) & (rows <= surface.high))[:, axes].all(axis=1)]
        if not len(rows):
            return []
        found = yield from surface.screen(rows, list(range(1, len(rows) + 1)))
        level = best.cost * (1 + 100 * _SAME) + 100 * surface.floor
        return [one for one in found.trials if one.cost <= level]

    def _is_one_flip(self, x: Array, other: Array) -> bool:
        changed = self._axes[(x != other)[self._axes]]
        return len(changed) == 1 and other[changed[0]] == -x[changed[0]]

    def _price(self, x: Array) -> float:
        """An amplitude's sign matters most to a reader, and an angle's least."""
        prices = np.ones(len(x))
        prices[self._axes] = 2.0
        prices[self.epochs] = 0.0
        prices[list(self._turns)] = 0.1
        return float(prices @ (x < 0) + _NEARNESS * np.nansum(self._gaps(x)))

    def _gaps(self, x: Array) -> Array:
        """From the start, between 0 and 1. NaN where there is none."""
        sizes = np.abs(x) + np.abs(self._start) + 1e-300
        for axis, turn in self._turns.items():
            sizes[axis] = turn
        return np.abs(x - self._start) / sizes

    def is_pointed_to(self, x: Array, other: Array) -> bool:
        """Whether the start has a value that only x is near."""
        axes = [axis for axis in self._axes if axis not in self.epochs]
        own, others = (
            np.abs(one - self._start)[axes] / np.abs(self._start[axes]) for one in (x, other)
        )
        steep = np.array([axis not in self._turns or self._is_rate(axis, x) for axis in axes], bool)
        return bool(((own < 0.1) & (others > 0.3) & steep).any())

    def _is_rate(self, axis: int, x: Array) -> bool:
        return abs(x[axis]) > self._turns[axis] / 2

    def unwound(self, best: Trial) -> Search[Trial]:
        """With whole turns taken off."""
        x = best.x
        periods = yield from self._periods(best)
        self._turns = {axis: turn for axis, turn in periods.items() if turn in _TURNS}
        self.epochs = [axis for axis in periods if axis not in self._turns]
        self._halves = {axis: turn / 2 for axis, turn in periods.items()}
        wrapped = x.copy()
        for axis in periods:
            wrapped[axis] = self._wrapped(axis, x[axis])
        if (wrapped == x).all():
            return best
        found = yield from self._surface.at(wrapped)
        return found if self._holds(found, best, _SAME_BUT_ROUNDED) else best

    def _wrapped(self, axis: int, value: float) -> float:
        centre = self._start[axis]
        turn = 2 * self._halves[axis]
        low, high = self._surface.box[:, axis]
        if math.isnan(centre):
            centre = self._rulers[0].origin if axis in self.epochs and self._rulers else 0.0
        centre = min(max(centre, low + turn / 2), high - turn / 2)
        wrapped = value - turn * round((value - centre) / turn)
        return wrapped if low <= wrapped <= high else value

    def _periods(self, best: Trial) -> Search[dict[int, float]]:
        """Of the parameters that have one: a constant, or one that another parameter sets."""
        x = best.x
        axes = self._axes.tolist()
        tried: list[tuple[int, float]] = []
        for place, axis in enumerate(axes):
            tried += [(axis, turn) for turn in _TURNS]
            for other in axes[max(0, place - _NEIGHBOURS) : place + _NEIGHBOURS + 1]:
                if other != axis and self._rulers and (size := abs(x[other])) > 1e-150:
                    tried += [(axis, turn) for turn in (size, 1 / size, math.tau / size)]
        # A turn far above its parameter matters only to a sign or a start, and is a wild trial.
        if not ((x < 0).any() or (self._gaps(x) > _ASTRAY).any()):
            tried = [(axis, turn) for axis, turn in tried if turn < _FAR * abs(x[axis])]
        whole = yield from self._changes(best, tried, 1.0)
        level = _SAME_BUT_ROUNDED**2 * best.cost + 100 * self._surface.floor
        level = max(level, _SAME_BUT_ROUNDED * best.cost * (np.abs(x[axes]).max(initial=0) > 1e8))
        kept = np.flatnonzero(whole <= level)
        partial = yield from self._changes(best, [tried[k] for k in kept], _PART_TURN)
        periods: dict[int, float] = {}
        for axis, turn in (tried[k] for k in kept[partial > 1e3 * level]):
            if turn < periods.get(axis, math.inf) * 0.99:
                periods[axis] = turn
        return periods

    def _changes(self, best: Trial, shifts: list[tuple[int, float]], part: float) -> Search[Array]:
        """The squared change of the residuals by each shift, which is infinite outside the box."""
        surface = self._surface
        changes = np.full(len(shifts), math.inf)
        points = best.x[None].repeat(len(shifts), axis=0)
        for point, (axis, turn) in zip(points, shifts, strict=True):
            point[axis] += part * (turn if point[axis] + turn <= surface.high[axis] else -turn)
        inside = np.flatnonzero(
            (
                (points >= surface.low)
                & (np.abs(points) <= np.maximum(surface.reach, np.abs(best.x)))
            ).all(axis=1)
        )
        for first in range(0, len(inside), surface.batch):
            rows = inside[first : first + surface.batch]
            gaps = (yield from surface.residuals(points[rows])) - best.residuals
            changes[rows] = np.fmin(np.einsum("ij,ij->i", gaps, gaps), math.inf)
        return changes

    def _flips(self, x: Array) -> Iterator[Array]:
        """x with one or two signs changed, and perhaps an angle turned by half."""
        axes = self._axes.tolist()
        wanted = np.where(self._start < 0, -1, 1)
        astray = (self._gaps(x) > _ASTRAY).any()
        if not (astray or (x * wanted < 0)[self._surface.free].any()):
            return
        wrong = [axis for axis in axes if astray or x[axis] * wanted[axis] < 0]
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
        """Those that come nearer to the start. Linear parameters follow by themselves."""
        if not (self._gaps(x) > 1e-3).any():
            return []
        swaps = []
        for one, other in itertools.combinations(self._terms, 2):
            if len(one) == len(other):
                swapped = x.copy()
                swapped[one] = x[other]
                swapped[other] = x[one]
                nearer = np.nansum(self._gaps(swapped)) < np.nansum(self._gaps(x))
                swaps += [swapped] * bool(nearer or len(self._terms) <= 3)
        return swaps

    def by_swaps(self, best: Trial, responses: Array) -> Search[list[Array]]:
        """Copies in which two parameters trade places, and others make up for it."""
        pairs = list(itertools.combinations(self._axes.tolist(), 2))
        if not pairs or len(self._axes) > _MOST_SWAPPED:
            return []
        points = best.x[None].repeat(len(pairs), axis=0)
        for point, (a, b) in zip(points, pairs, strict=True):
            point[a], point[b] = point[b], point[a]
        points, residuals, costs = yield from self._surface.solve(points)
        own = responses - best.residuals
        curves = responses - residuals
        found = []
        likeness = (curves @ own) ** 2 / (np.einsum("ij,ij->i", curves, curves) * (own @ own))
        for k in np.flatnonzero(likeness > 1 - 1e-10):
            end = Trial(points[k], residuals[k], costs[k])
            if not costs[k] <= best.cost * (1 + _SAME):
                end = (yield from descend(self._surface, end, EXACT, best.cost)).trial
            found += [end.x] * bool(end.cost <= best.cost * (1 + _SAME) + 100 * self._surface.floor)
        return found

    def is_rearranged(self, x: Array, other: Array, errors: Array) -> bool:
        """Whether they differ only by signs, whole or half turns, and the order of their terms."""
        plain = np.ones(len(x), dtype=bool)
        plain[list(self._halves)] = False
        axes = self._axes[plain[self._axes]]
        slack = _ALIKE * np.abs(x) + errors
        if (np.abs(np.abs(x) - np.abs(other)) <= slack)[axes].all():
            return True
        order = np.abs(x[plain]).argsort()
        gaps = np.abs(np.abs(x[plain])[order] - np.sort(np.abs(other[plain])))
        return bool((gaps <= slack[plain][order]).all())

    def unaliased(self, x: Array) -> list[Array]:
        """With one parameter below the Nyquist limit, were it a frequency or a period."""
        points = []
        for axis, ruler in itertools.product(self._axes.tolist(), self._rulers):
            for value in ruler.below_nyquist(x[axis]):
                points.append(x.copy())
                points[-1][axis] = value
        return points
