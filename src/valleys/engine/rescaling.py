"""Keeps the unit cube fitted to where the optimum is: far out, or too near zero to be resolved.

From time to time the best point is reviewed. If it lies far out along an open variable, and would
be worse if it were nearer, the scale follows it. If it lies so near zero that a step of the cube's
resolution still changes the value, the scale shrinks. A value that keeps falling as the point
recedes marks the problem as unbounded.
"""

import math

import numpy as np

from valleys._arrays import Array, Indices
from valleys.engine.ledger import Ledger
from valleys.methods.method import VAST
from valleys.problem.judge import Judged
from valleys.problem.space import Space
from valleys.search.archive import RELATIVE_TOLERANCE
from valleys.search.axes import along_axes
from valleys.search.driving import update
from valleys.search.models.history import History
from valleys.search.protocol import Point, Search, observe
from valleys.search.run import Run

_FAR = 1e3  # scales from the centre; beyond it the cube is so compressed that searches crawl
_FAR_UNDER_NOISE = 10  # a large population does not enter a valley that the compression narrows
# First scales from the first centre.
_SUSPECT = 1e15
_ENDLESS = 1e50
_BOTTOMLESS = -1e150  # a value that only an objective without a bottom reaches
_LAST_DIGITS = 1e-10  # of a coordinate: no true optimum loses its whole gain to such a change
_TINY = 1e-4  # of its extent: a coordinate this near zero may have a scale of its own
# It has, if this part of the extent changes f by this part of itself.
_NUDGE = 1e-6
_NOTICED = 1e-3
_DECADES = 2  # between the sizes that are tried along an axis
_SCANNED = 3  # axes


class Rescaling:
    def __init__(self, space: Space, ledger: Ledger, zooms_above: float, noisy: bool) -> None:
        self._space = space
        self._ledger = ledger
        self._far = min(_FAR_UNDER_NOISE if noisy else _FAR, space.farthest / 2)
        continuous = (space.low < space.high) & ~(space.discrete | space.log | space.periodic)
        self._open = space.warped & (zooms_above < math.inf)
        self._watched = self._open | (continuous & (space.high / 2 - space.low / 2 > zooms_above))
        self._origin = space.centre.copy()
        self._first_scale = space.scale.copy()
        self._at_rest = np.zeros(space.size, dtype=bool)  # far out, but with no pull outwards
        self._reviewed: Judged | None = None
        self.needed = bool(self._watched.any())
        self.falls_for_ever = False

    def runaways(self, best: Judged | None) -> list[str]:
        """Return the names of the variables along which the value seems to fall for ever."""
        if best is None:
            return []
        distances = self._distances(best.record.x)
        is_runaway = (distances > _SUSPECT) & ~self._at_rest
        if best.rank(self._ledger.sign)[1] < _BOTTOMLESS and self._open.any():
            is_runaway[distances.argmax()] = True
        return [self._space.label(i) for i in np.flatnonzero(is_runaway).tolist()]

    def review(self, run: Run) -> Search[bool]:
        """Look around the best point. Returns whether the scales have moved, or cannot follow."""
        ledger = self._ledger
        self._run = run
        if not run.has_best or ledger.incumbent.best is self._reviewed:
            return False
        moved = (yield from self._follow()) or (yield from self._zoom(run))
        self._reviewed = ledger.incumbent.best
        if moved:  # what was learnt on the old scales is too coarse to keep
            ledger.incumbent.unit = self._space.encode(self._best.x[None])[0]
            archive = run.archive.emptied()
            archive.confirm(run.archive.confirmed)
            best = Point(ledger.incumbent.unit, run.best.f)
            update(
                run, best=best, archive=archive, history=History(run.dim), answer=None, linear=None
            )
            ledger.forget_landscape()
        return moved

    @property
    def _best(self) -> Point:
        """The best point, in the user's units."""
        assert self._ledger.incumbent.best is not None
        return Point(self._ledger.incumbent.best.record.x, self._run.best.f)

    def _distances(self, x: Array) -> Array:
        """Return how many first scales each open variable lies from its first centre."""
        return self._open * np.abs(x - self._origin) / self._first_scale

    def _follow(self) -> Search[bool]:
        """Move the scales out to a best point that would be worse if it were nearer."""
        space = self._space
        best = self._best

        def off_scale(x: Array) -> np.ndarray:
            return space.warped & (np.abs(x - space.centre) > self._far * space.scale)

        far = off_scale(best.x) | (self._distances(best.x) > self._far)
        if far.any() and best.f >= _BOTTOMLESS:
            nearer = (
                yield from observe(np.where(far, best.x / 2, best.x)[None], in_user_units=True)
            ).merits
            self._at_rest[far] = True
            if nearer[0] <= best.f:
                return False
            while self._distances(best.x).max() < _ENDLESS:
                seen = yield from observe(
                    np.where(far, 2 * best.x, best.x)[None], in_user_units=True
                )
                if not seen.merits[0] < best.f:
                    break
                best = self._best
                self._at_rest[far] = False
            distances = self._distances(best.x)
            self._at_rest[far] = distances.max() < _ENDLESS
            if _SUSPECT < distances.max() < _ENDLESS and (
                yield from self._out_of_digits(distances)
            ):
                self._at_rest[far] = False
                self.falls_for_ever = True
                return True
        endless = self._distances(best.x).max() >= _ENDLESS
        self.falls_for_ever = bool(endless or (best.f < _BOTTOMLESS and self._open.any()))
        if is_off_scale := bool(off_scale(best.x).any()):
            space.centre_on(best.x, np.flatnonzero(off_scale(best.x)))
        return is_off_scale or self.falls_for_ever

    def _out_of_digits(self, distances: Array) -> Search[bool]:
        """Tell whether a falling valley has merely become too narrow for doubles."""
        best = self._best
        nudged = self._best.x.copy()
        nudged[distances.argmax()] *= 1 + _LAST_DIGITS
        seen = yield from observe(nudged[None], in_user_units=True)
        first = self._ledger.sign * self._ledger.history(self._ledger.incumbent)[:1, 1].sum()
        return bool(math.inf > seen.values[0] - best.f > first - best.f > 0)

    def _zoom(self, run: Run) -> Search[bool]:
        """Shrink the scales where the optimum is near zero, but clearly not at it."""
        space = self._space
        sides = 2 * (space.high / 2 - space.low / 2).clip(0, 1e300)
        extents = np.where(space.warped, space.scale, sides)
        if (vast := self._watched & ~space.warped & (sides > VAST)).any():  # it may mean "no limit"
            yield from observe(np.where(vast, 0, self._best.x)[None], in_user_units=True)
        best = self._best
        tiny = self._watched & (np.abs(best.x) < _TINY * extents)
        if not tiny.any():
            return False
        nudge = np.where(best.x < space.high, _NUDGE, -_NUDGE) * extents * self._watched
        zeroed = space.nearest(np.where(tiny, 0, best.x))
        trials = np.array([best.x + tiny * nudge, best.x + ~tiny * nudge / 10, zeroed])
        seen = yield from observe(trials, in_user_units=True)
        # Beside a constraint, a nudge changes the merit beyond measure, whatever the scale.
        usable = np.isfinite(seen.values) & (best.f < run.infeasible)
        nudged, others_nudged, at_zero = np.where(usable, seen.values, seen.merits)
        is_held_by_constraints = best.f >= run.infeasible and extents[tiny].max() < VAST
        if is_held_by_constraints or abs(nudged - best.f) <= _NOTICED * abs(best.f):
            return False
        # A gain means nothing if the other coordinates, being inexact, could account for it.
        doubt = max(abs(others_nudged - best.f), RELATIVE_TOLERANCE * abs(at_zero))
        level = at_zero - doubt if at_zero < math.inf else math.inf
        axes = np.flatnonzero(tiny)
        x = best.x
        if not best.f < level:
            x = yield from _scan(run, zeroed, run.rng.permutation(axes)[:_SCANNED], extents, level)
            if x is zeroed:
                return False
        sizes = np.abs(x[axes])
        usual = (sizes / extents[axes]).max()
        space.centre_on(x, axes, np.where(sizes > 0, sizes, usual * extents[axes]))
        return True


def _scan(run: Run, zeroed: Array, axes: Indices, extents: Array, level: float) -> Search[Array]:
    """Try each order of magnitude along the axes. Returns a point below `level`, or `zeroed`."""
    for axis in axes.tolist():
        top = math.log10(_TINY * extents[axis])
        sizes = 10 ** np.arange(top, min(top - 20, -12), -_DECADES)
        if 2 * len(sizes) > run.left / 2:
            break
        trials = along_axes(zeroed, axis, np.append(sizes, -sizes))
        merits = (yield from observe(trials, in_user_units=True)).merits
        if merits.min() < level:
            return trials[merits.argmin()]
    return zeroed
