"""Where the next descent of a fit starts."""

import math

import numpy as np

from valleys._arrays import Array, Indices
from valleys.methods.least_squares.findings import Valley
from valleys.methods.least_squares.guesses import Guesser
from valleys.methods.least_squares.structure import Linearity
from valleys.search.descent.surface import Surface, Trial
from valleys.search.run import Search

_MOST_FAILURES = 2000  # guesses, after which a model that has given nothing finite is given up
_FRESH = 0.3  # the chance that a start owes nothing to the fits so far
_SWEPT = 0.5  # the chance that a fresh start then has each parameter guessed again, alone
_FEWEST, _MOST_WITH_DATA, _MOST_WITHOUT = 3, 24, 9  # guesses that a start is the best of
_CLEAR_WIN = 0.97  # of the median cost: a guess that is no better teaches nothing
_ONE_MORE = 0.55  # the chance of changing yet another parameter of a fit
_ADJACENT = 0.6  # the chance that they are neighbours, as the parameters of one term are


class Starts:
    def __init__(self, surface: Surface, guesser: Guesser, whole: np.ndarray) -> None:
        self._surface, self._guesser, self._whole = surface, guesser, whole
        self._rng, self._movable = surface.run.rng, np.flatnonzero(surface.low < surface.high)
        self._linearity = Linearity(surface)
        self._noticed: Valley | None = None

    @property
    def nonlinear(self) -> Indices:
        """The parameters that have to be guessed."""
        return self._surface.nonlinear(self._movable)

    def given(self, start: Array) -> Search[Trial]:
        """The user's start, with guesses for what it leaves out."""
        missing = np.intersect1d(np.flatnonzero(np.isnan(start)), self._movable)
        near = np.where(
            np.isnan(start), np.ones(len(start)).clip(self._surface.low, self._surface.high), start
        )
        return self._best_guess(1 + _MOST_WITHOUT * len(missing), missing, near)

    def first(self) -> Search[Trial]:
        """Any guess at which the model works."""
        count = self._surface.run.widen(len(self._movable) + 2)
        for _ in range(0, _MOST_FAILURES, count):
            if (place := (yield from self._best_guess(count, self._movable))).cost < math.inf:
                break
        return place

    def next(self, valleys: list[Valley]) -> Search[Trial]:
        """The best of some guesses: at every parameter, or at a few of a good fit's."""
        rng, most = self._rng, _MOST_WITH_DATA if self._guesser.rulers else _MOST_WITHOUT
        count = self._surface.run.widen(
            int(_FEWEST * (most / _FEWEST) ** rng.random()) + len(self.nonlinear)
        )
        if not (valleys and len(self.nonlinear)) or rng.random() < _FRESH:
            start = yield from self._fresh(count if len(self.nonlinear) else 1)
        else:
            start = yield from self._varied(
                valleys[min(int(rng.exponential()), len(valleys) - 1)], count
            )
        if len(self._linearity.undecided) and start.cost < math.inf:
            yield from self.examine((yield from self._surface.at(start.x)))
            # The best guess may be one where the model vanishes, so a blind one is examined too.
            if len(self._linearity.undecided) and self._guesser.rulers:
                blind = yield from self._best_guess(1, self._movable)
                yield from self.examine((yield from self._surface.at(blind.x)))
            start = yield from self._surface.at(start.x, len(self._surface.linear) > 0)
        return start

    def examine(self, place: Trial) -> Search[None]:
        if place.cost < math.inf and len(self._linearity.undecided):
            yield from self._linearity.examine(place)

    def _fresh(self, count: int) -> Search[Trial]:
        here, nonlinear = (yield from self._best_guess(count, self._movable)), self.nonlinear
        if self._guesser.rulers and len(nonlinear) > 1 and self._rng.random() < _SWEPT:
            for axis in self._rng.permutation(nonlinear):
                trial = yield from self._best_guess(count, np.array([axis]), here.x)
                here = trial if trial.cost < here.cost else here
        return here

    def _varied(self, valley: Valley, count: int) -> Search[Trial]:
        rng, nonlinear = self._rng, self.nonlinear
        changed = min(len(nonlinear), rng.geometric(1 - _ONE_MORE))
        first = rng.integers(len(nonlinear) - changed + 1)
        axes = (
            nonlinear[first : first + changed]
            if rng.random() < _ADJACENT
            else rng.choice(nonlinear, changed, replace=False)
        )
        if self._guesser.rulers and self._noticed is not valley:
            self._noticed = valley
            self._guesser.notice((yield from self._surface.at(valley.x)).residuals)
        return (yield from self._best_guess(count, axes, valley.x))

    def _best_guess(self, count: int, axes: Indices, near: Array | None = None) -> Search[Trial]:
        surface, nonlinear = self._surface, self.nonlinear
        points, kinds = np.tile(surface.low if near is None else near, (count, 1)), {}
        points[:, surface.linear] = surface.rest()
        for axis in np.intersect1d(axes, nonlinear).tolist():
            points[:, axis], kinds[axis] = self._guesser.draw(axis, count, near, nonlinear)
        points = np.where(self._whole, np.rint(points), points)
        costs, best = yield from surface.screen(points, solving=len(surface.linear) > 0)
        if best.cost < _CLEAR_WIN * np.median(
            costs[costs < math.inf] if best.cost < math.inf else 0
        ):
            for axis, drawn in kinds.items():
                self._guesser.reward(axis, drawn[costs.argmin()])
        return best
