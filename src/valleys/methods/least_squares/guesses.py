"""Values to try for a parameter whose meaning is unknown.

A parameter is usually a place among the data, a width, a rate, a frequency, a height, a plain
number, or like another parameter. Each kind is drawn from the data, whatever the model is.
"""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.methods.least_squares.rulers import Landmarks, Ruler

_WEIGHTS: dict[str, float] = {
    **{"number": 2, "angle": 1, "large": 0.7, "small": 0.5, "height": 0.7},
    **{"place": 1.5, "outside": 0.5, "hump": 2, "width": 2.5, "rate": 2, "square": 0.5},
    **{"like x": 1, "per x": 1.5, "slope": 0.7, "frequency": 1, "angular": 1, "period": 1},
    **{"start": 3, "itself": 2, "another": 2},
}
_LEARNT_WEIGHT, _FIRST_WINS = 25, 3  # shared among the kinds that have won, once some have
_RHYTHMIC_WEIGHTS = _WEIGHTS | {"frequency": 5, "angular": 5, "period": 5, "angle": 4}


@dataclass
class Clues:
    """The data of a fit. Each predictor has a value for each residual."""

    predictors: list[Array]
    height: float  # the size of the responses
    responses: Array  # weighted as the residuals are


class Guesser:
    def __init__(
        self,
        rng: np.random.Generator,
        low: Array,
        high: Array,
        log: np.ndarray,
        start: Array,
        clues: Clues | None,
    ) -> None:
        self._rng, self._low, self._high, self._log, self._start = rng, low, high, log, start
        predictors = clues.predictors if clues else []
        self.rulers = [Ruler(x) for x in predictors if np.ptp(x) > 0]
        self._height = clues.height if clues else 1.0
        self._wins: list[Counter[str]] = [Counter() for _ in low]
        self._of_the_data = [r.landmarks(clues.responses) for r in self.rulers] if clues else []
        self._of_the_residuals = self._of_the_data

    def notice(self, residuals: Array) -> None:
        """Take landmarks from what a fit leaves unexplained."""
        if np.isfinite(residuals).all():
            self._of_the_residuals = [ruler.landmarks(residuals) for ruler in self.rulers]

    def draw(
        self, axis: int, count: int, near: Array | None, others: np.ndarray
    ) -> tuple[Array, np.ndarray]:
        """Values for one parameter, and their kinds.

        `near` is a fit to vary, and `others` are the parameters that this one may be like.
        """
        rng, kinds = self._rng, self._plain_kinds(count)
        usual = _WEIGHTS
        if self.rulers:
            which, unexplained = (
                rng.integers(len(self.rulers)),
                near is not None and rng.random() < 0.7,
            )
            marks = (self._of_the_residuals if unexplained else self._of_the_data)[which]
            kinds |= self._data_kinds(self.rulers[which], marks, count)
            usual = _RHYTHMIC_WEIGHTS if marks.rhythmic else _WEIGHTS
        if not np.isnan(self._start[axis]):
            kinds["start"] = self._start[axis] * self._spread(count, 0.5)
        if near is not None:
            kinds["itself"] = near[axis] * self._spread(count, 0.4) * self._signs(count, 0.15)
            kinds["another"] = near[self._pick(others, count)] * self._spread(count, 0.25)
        wins = self._wins[axis]
        bonus = _LEARNT_WEIGHT / (wins.total() + _FIRST_WINS)
        weights = np.cumsum([usual[kind] + bonus * wins[kind] for kind in kinds])
        chosen = weights.searchsorted(rng.random(count) * weights[-1])
        values = np.array([*kinds.values()])[chosen, np.arange(count)]
        return self._inside(axis, values), np.array([*kinds])[chosen]

    def reward(self, axis: int, kind: str) -> None:
        """A guess of this kind was the best of its batch, so the parameter may well be one."""
        if kind not in ("itself", "another"):  # which would win by merely changing least
            self._wins[axis][kind] += 1

    def _inside(self, axis: int, values: Array) -> Array:
        low, high, count = self._low[axis], self._high[axis], len(values)
        inside = (low <= values) & (values <= high)
        if math.isfinite(high - low):
            trusted = self._rng.random(count) < (0.7 if self.rulers else 0.3)
            return np.where(inside & trusted, values, self._in_box(axis, count))
        moved = low + np.abs(values) if low > -math.inf else high - np.abs(values)
        return np.where(
            inside, values, np.where((low <= -values) & (-values <= high), -values, moved)
        )

    def _pick(self, options: Any, count: int) -> Any:
        return np.asarray(options)[self._rng.integers(len(options), size=count)]

    def _in_box(self, axis: int, count: int) -> Array:
        low, high, along = self._low[axis], self._high[axis], self._rng.random(count)
        even = low + along * (high - low)
        if low <= 0:
            return even
        chance = 1 if self._log[axis] else 0.5 if high > 100 * low else 0
        return np.where(self._rng.random(count) < chance, low * (high / low) ** along, even)

    def _spread(self, count: int, decades: float) -> Array:
        return 10 ** self._rng.normal(0, decades, count)

    def _signs(self, count: int, negative: float = 0.2) -> Array:
        return np.where(self._rng.random(count) < negative, -1.0, 1.0)

    def _plain_kinds(self, count: int) -> dict[str, Array]:
        signs = self._signs(count, 0.2 if self.rulers else 0.5)  # a curve's are mostly positive
        return {
            "number": signs * self._spread(count, 0.5),
            "angle": self._rng.uniform(-math.pi, math.pi, count),
            "large": signs * 10 ** self._rng.exponential(3, count),
            "small": signs * 10 ** -self._rng.exponential(3, count),
            "height": signs * self._height * self._spread(count, 0.6),
        }

    def _data_kinds(self, ruler: Ruler, marks: Landmarks, count: int) -> dict[str, Array]:
        rng, signs, pick = self._rng, self._signs(count), self._pick
        widths = ruler.spacing * (3 * ruler.span / ruler.spacing) ** rng.random(count)
        somewhere, jitter = pick(ruler.x, count), ruler.spacing * rng.normal(0, 0.3, count)
        sizes = np.where(rng.random(count) < 0.5, ruler.size, np.abs(somewhere) + ruler.finest)
        factors = signs * self._spread(count, 0.8)
        kinds = {
            "place": somewhere + jitter,
            "outside": ruler.low + ruler.span * rng.uniform(-0.5, 1.5, count),
            "width": widths,
            "rate": signs / widths,
            "square": widths ** pick([-2, 2], count),
            "like x": factors * sizes,
            "per x": factors * sizes ** pick([-1, -1, -1, -2, -2, -3, 2], count),
            "slope": factors * (self._height / sizes) ** pick([-1, 1, 1], count),
        }
        leaning = rng.random(count) ** 2  # towards the strongest landmarks
        if len(marks.places):
            kinds["hump"] = marks.places[(leaning * len(marks.places)).astype(int)] + jitter
        if len(marks.cycles):
            strong = marks.cycles[(leaning * len(marks.cycles)).astype(int)]
            kinds["frequency"] = strong * pick([1, 1, 1, 0.5], count)
            kinds["angular"] = strong * pick([math.tau, math.tau, math.tau, math.pi], count)
            kinds["period"] = pick([1, 1, 1, 2, 1 / math.tau], count) / strong
        return kinds
