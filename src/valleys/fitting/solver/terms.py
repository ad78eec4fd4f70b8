"""Finds the terms of a model that is a sum, such as of peaks, and moves them.

A term that does nothing is moved to where the residuals are worst, as in matching pursuit (Mallat
and Zhang, 1993). Only its own column of the linear problem changes meanwhile, so a guess costs one
call however many terms there are.
"""

from typing import NamedTuple

import numpy as np

from valleys._arrays import Array, Indices
from valleys.fitting.local.evaluator import Evaluator
from valleys.fitting.local.projection import PROBE, REST, Projection, orthonormalise
from valleys.fitting.solver.guesses import Guesser
from valleys.search.protocol import Search

_LOOKS = 4  # places at which a parameter's effect is looked for
_IDLE = 12  # residual variances: a term that explains less does nothing
# The chances of moving all terms; and yet another that has a use.
_AFRESH = 0.08
_ONE_MORE = 0.3
# For each parameter of a term: at first, and then along it alone.
_GUESSES = 14
_REFINED = 8
# Among many terms, most moves keep them orderly: heights of one sign, and the rest positive.
# The fewest terms; and two chances.
ORDERLY_TERMS = 4
_ORDERLY = 0.8
_OTHER_SIGN = 0.05
# Factors: the most in one descent; and from the usual for its kind.
_CHANGE = 3
_OUTLYING = 6
_USUAL = 0.6  # a quantile, above the median since widths collapse more often than they swell


class Term(NamedTuple):
    axes: Indices  # its nonlinear parameters
    columns: Indices  # its linear ones, by their places in the projection


class Terms:
    """The terms of one model, once `learn` has found any."""

    def __init__(self, evaluator: Evaluator, guesser: Guesser) -> None:
        self._evaluator = evaluator
        self._guesser = guesser
        self._rng = evaluator.run.rng
        self._linear: Indices | None = None  # for which they were found
        self.found: list[Term] = []
        self._sign = 0  # of the heights in the last move, if that was an orderly one

    def learn(self, axes: Indices, best: Array) -> Search[None]:
        """Group the parameters by the linear ones whose columns they change."""
        evaluator = self._evaluator
        projection = self._evaluator.projection
        if self._linear is projection.linear or not 1 < len(projection.linear) < evaluator.count:
            return
        self.found = []
        every = np.arange(len(projection.linear) + 1)
        reach: dict[int, tuple[int, ...]] = {}
        for look in range(_LOOKS):
            base = best.copy()
            if look:  # a term that has died out shows nothing, so give all one generic value
                base[axes] = self._guesser.generic(len(axes), look)
            base = base.clip(evaluator.low, evaluator.high)
            before = yield from self._columns(projection, base, every)
            for axis in [axis for axis in axes.tolist() if not reach.get(axis)]:
                moved = base.copy()
                moved[axis] *= 1 - 0.003 * (-1) ** look
                after = yield from self._columns(projection, moved.clip(*evaluator.box), every)
                gaps = np.abs(after - before).max(axis=1) > 1e-9 * np.abs(before).max(axis=1)
                reach[axis] = tuple(np.flatnonzero(gaps).tolist())
            if all(reach.values()):
                break
        groups: dict[tuple[int, ...], list[int]] = {}
        for axis, probes in reach.items():
            if probes and probes[0] and len(probes) < max(3, len(every) / 2):
                groups.setdefault(probes, []).append(axis)
        self.found = [Term(np.array(own), np.array(probes) - 1) for probes, own in groups.items()]
        self._linear = projection.linear
        self._guesser.share_learning([term.axes for term in self.found])

    def box_for(self, start: Array) -> Array | None:
        """Return bounds that keep the terms of a start orderly, if they were placed so.

        Left alone, overlapping terms cancel each other with huge heights, or lose their widths.
        """
        sign = self._sign
        self._sign = 0
        if not sign:
            return None
        evaluator = self._evaluator
        axes = np.concatenate([self._shapes(start, term)[0] for term in self.found])
        box = evaluator.box.copy()
        positive = axes[start[axes] > 0]
        box[:, positive] = np.outer([1 / _CHANGE, _CHANGE], start[positive])
        single = [term.columns[0] for term in self.found if len(term.columns) == 1]
        box[int(sign < 0), evaluator.projection.linear[single]] = 0
        return box.clip(evaluator.low, evaluator.high)

    def _columns(self, projection: Projection, x: Array, which: Indices) -> Search[Array]:
        """Return the residuals at rest, and then what each probe adds to them."""
        rows = yield from self._evaluator.residuals(projection.probes(x[None], which))
        return np.vstack([rows[:1], rows[1:] - rows[0]])

    def cancel(self, x: Array) -> Search[bool]:
        """Tell whether some term at x is larger than the data, so that others must cancel it."""
        projection = self._evaluator.projection
        if len(self.found) < 2 or self._linear is not projection.linear:
            return False
        rows = yield from self._columns(projection, x, np.arange(len(projection.linear) + 1))
        rests, probes = projection.values[[REST, PROBE]]
        sizes = np.linalg.norm(rows[1:], axis=1) * np.abs(
            (x[projection.linear] - rests) / (probes - rests)
        )
        return bool(sizes.max() > self._evaluator.signal)

    def moved(self, x: Array, weights: Array, in_order: bool = False) -> Search[Array]:
        """Return x with its idle terms, or else a weak one, moved to where they explain most.

        With `in_order`, all terms get heights of one sign.
        """
        projection = self._evaluator.projection
        x = x.copy()
        rows = yield from self._columns(projection, x, np.arange(len(projection.linear) + 1))
        if not np.isfinite(rows).all() or self._linear is not projection.linear:
            return x
        at_rest = rows[0]
        columns = rows[1:] * weights
        orderly = len(self.found) >= ORDERLY_TERMS and self._rng.random() < _ORDERLY
        orderly = orderly or in_order
        self._sign = self._likely_sign(at_rest * weights, columns) if orderly else 0
        kept, taken = self._take_out(columns, at_rest * weights)
        taken += self._tidy(x, kept, columns) if orderly else []
        for term in taken:
            basis, left = _unexplained(columns, at_rest * weights, [])
            self._guesser.take_peaks_from(left)
            search = _Placing(self._evaluator, projection, term, x, basis, left, at_rest, weights)
            if orderly:
                search.sign = self._sign
                search.positive = self._shapes(x, term)[0]
            alike = [other for other in kept if len(other.axes) == len(term.axes)]
            yield from search.try_out(self._guesser, *self._guesses(term, x, alike))
            for axis in self._rng.permutation(term.axes) if len(term.axes) > 1 else ():
                points = search.x[None].repeat(_REFINED, axis=0)
                chosen = np.zeros(points.shape, dtype=bool)
                chosen[:, axis] = True
                kinds = self._guesser.draw(points, chosen, term.axes, varied=True, close=True)
                yield from search.try_out(self._guesser, points, kinds)
            x = search.x
            columns[term.columns] = search.columns
            kept.append(term)
        return x

    def _likely_sign(self, target: Array, columns: Array) -> int:
        """Return 1 if the data have peaks above the background, and -1 if they have dips."""
        every = np.concatenate([term.columns for term in self.found])
        left = _unexplained(columns, target, every)[1]
        shape = -np.sign(columns[every].sum(axis=1)).sum() or 1.0
        return 1 if ((left**3).sum() * shape > 0) != (self._rng.random() < _OTHER_SIGN) else -1

    def _shapes(self, x: Array, term: Term) -> tuple[Indices, Array]:
        """Return a term's parameters but the one that places it, and their usual values."""
        alike = np.array([x[one.axes] for one in self.found if len(one.axes) == len(term.axes)])
        low, high = np.quantile(alike, [0.25, 0.75], axis=0)
        shapes = np.arange(len(term.axes)) != (high - low).argmax()
        return term.axes[shapes], np.quantile(np.abs(alike), _USUAL, axis=0)[shapes]

    def _tidy(self, x: Array, kept: list[Term], columns: Array) -> list[Term]:
        """Restore collapsed widths, and take out and return terms that are inverted or vast."""
        linear = self._evaluator.projection.linear
        taken = []
        before = x.copy()
        for place, term in list(enumerate(kept))[::-1]:
            axes, usual = self._shapes(before, term)
            opposed = len(term.columns) == 1 and x[linear[term.columns[0]]] * self._sign < 0
            if opposed or (np.abs(x[axes]) > _OUTLYING * usual).any():
                taken.append(kept.pop(place))
                columns[term.columns] = 0
            x[axes] = np.where(np.abs(x[axes]) < usual / _OUTLYING, usual / 2, np.abs(x[axes]))
        return taken

    def _take_out(self, columns: Array, target: Array) -> tuple[list[Term], list[Term]]:
        """Return the terms that stay, strongest first, and the others, whose columns become 0."""
        rng = self._rng
        kept = list(self.found)
        taken: list[Term] = []
        wanted = len(kept) if rng.random() < _AFRESH else rng.geometric(1 - _ONE_MORE)
        while kept:
            cost = np.square(_unexplained(columns, target, [])[1]).sum()
            losses = [np.square(_unexplained(columns, target, t.columns)[1]).sum() for t in kept]
            kept = [kept[k] for k in np.argsort(losses, kind="stable")[::-1]]
            idle = min(losses) - cost < _IDLE * cost / len(target)
            if not idle and len(taken) >= wanted:
                break
            from_weakest = int(rng.exponential(len(kept) / 3)) % len(kept)
            taken.append(kept.pop(-1 if idle else -1 - from_weakest))
            columns[taken[-1].columns] = 0
        return kept, taken

    def _guesses(self, term: Term, x: Array, alike: list[Term]) -> tuple[Array, Indices]:
        """Return guesses for a term. Two thirds copy a term that works, but for one parameter."""
        rng = self._rng
        size = len(term.axes)
        points = x[None].repeat(_GUESSES * size, axis=0)
        chosen = np.zeros(points.shape, dtype=bool)
        chosen[:, term.axes] = True
        if alike and size > 1:
            rows = np.arange(2 * len(points) // 3)
            models = np.array([x[other.axes] for other in alike])
            points[rows[:, None], term.axes] = models[rng.integers(len(alike), size=len(rows))]
            chosen[rows] = False
            chosen[rows, term.axes[rows % size]] = True
        return points, self._guesser.draw(points, chosen, term.axes, varied=True, pursuing=True)


def _unexplained(
    columns: Array, target: Array, without: Indices | list[int]
) -> tuple[Array, Array]:
    """Return orthonormal rows that span the other columns, and what they leave of the target."""
    basis = columns.copy()
    basis[without] = 0
    orthonormalise(basis, np.empty((len(basis), len(basis))), 1e-10, 0)
    return basis, target - np.einsum("j,ji->i", np.einsum("ji,i->j", basis, target), basis)


class _Placing:
    """The best place so far for one term, with the others held."""

    def __init__(
        self,
        evaluator: Evaluator,
        projection: Projection,
        term: Term,
        x: Array,
        basis: Array,
        left: Array,
        at_rest: Array,
        weights: Array,
    ) -> None:
        self._evaluator = evaluator
        self._projection = projection
        self._term = term
        self._basis = basis
        self._left = left
        self._at_rest = at_rest
        self._weights = weights
        self._gain = 0.0
        # What its height and its widths must be.
        self.sign = 0
        self.positive = term.axes[:0]
        self.x = x
        self.columns = np.zeros((len(term.columns), len(left)))

    def try_out(self, guesser: Guesser, points: Array, kinds: Indices) -> Search[None]:
        """Evaluate the term's columns at each point, and keep the one that explains most."""
        evaluator = self._evaluator
        size = len(self._term.columns)
        winner = None
        points[:, self.positive] = np.abs(points[:, self.positive])
        points = points.clip(*evaluator.box)
        share = max(evaluator.batch // size, 1)
        for first in range(0, len(points), share):
            probes = self._projection.probes(points[first : first + share], self._term.columns + 1)
            found = ((yield from evaluator.residuals(probes)) - self._at_rest) * self._weights
            for row, columns in enumerate(found.reshape(-1, size, len(self._left)), first):
                new = np.concatenate([self._basis, columns])
                orthonormalise(new, np.empty((len(new), len(new))), 1e-6, len(self._basis))
                along = np.einsum("ji,i->j", new[-size:], self._left)
                gain = along @ along
                has_right_sign = size > 1 or along[0] * self.sign <= 0
                if has_right_sign and gain > self._gain:
                    self._gain = gain
                    self.x = points[row]
                    self.columns = columns
                    winner = row
        if winner is not None:
            guesser.reward(kinds[winner])
