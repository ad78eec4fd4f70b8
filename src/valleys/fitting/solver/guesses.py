"""Values to try for a parameter whose meaning is unknown.

A parameter is usually a place among the data, a width, a rate, a frequency, a height, a plain
number, or like another parameter. Each kind is drawn from the data, whatever the model is.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from valleys._arrays import Array, Indices
from valleys.fitting.solver.rulers import Landmarks, Ruler

_WEIGHTS: dict[str, float] = {
    **{"number": 2, "angle": 1, "large": 0.7, "small": 0.5, "height": 0.7},
    **{"place": 1.5, "outside": 0.5, "hump": 2, "width": 2.5, "rate": 2, "square": 0.5},
    **{"like x": 1, "per x": 1.5, "slope": 0.7, "frequency": 1, "angular": 1, "period": 1},
    **{"sharpness": 2},
    **{"start": 3, "itself": 2, "another": 2},
}
_PLACES = {kind: place for place, kind in enumerate(_WEIGHTS)}
_UNLEARNT = _PLACES["itself"]  # from here on, a kind would win by merely changing least
_FAR = 10  # spans from zero
_STOCK = 250  # values of each kind that are drawn ahead
# Shared among the kinds that have won, once some have.
_LEARNT_WEIGHT = 25
_FIRST_WINS = 3


def _weights(**changes: float) -> Array:
    return np.array([*(_WEIGHTS | changes).values()], float)


_USUAL = _weights()
_RHYTHMIC = _weights(frequency=5, angular=5, period=5, angle=4)
_PURSUING = _weights(hump=12, width=5, itself=0.5, another=0.5) - _USUAL
_CLOSE = _weights(itself=25) - _USUAL


@dataclass
class Clues:
    """The data of a fit. Each predictor has a value for each residual."""

    predictors: list[Array]
    series: Indices  # for each residual: which response it is of, or which part of a complex one
    height: float  # the size of the responses
    responses: Array  # weighted as the residuals are
    swing: Callable[[Array], float]  # how wild the curve of these parameters is between the data


class Guesser:
    def __init__(
        self,
        rng: np.random.Generator,
        box: Array,
        log: np.ndarray,
        start: Array,
        clues: Clues | None,
    ) -> None:
        self._rng = rng
        self._low, self._high = box
        self._log = log
        self._start = start
        self._bounded = np.isfinite(box).any()
        self.rulers = Ruler.of_each(clues.predictors, clues.series) if clues else []
        self._height = clues.height if clues else 1.0
        self._wins = np.zeros((len(log), len(_WEIGHTS)))
        self._families = np.arange(len(log))
        self._stocks: dict[Ruler | None, tuple[Landmarks | None, dict[str, Array]]] = {}
        self._pinned = np.full(self._wins.shape, np.nan)
        self._of_the_data = [r.landmarks(clues.responses) for r in self.rulers] if clues else []
        self._of_the_residuals = self._of_the_data
        self.reach: Array | None = None  # the largest size of a guess, where caution is needed

    def notice(self, residuals: Array) -> None:
        """Take landmarks from what a fit leaves unexplained."""
        if np.isfinite(residuals).all():
            self._of_the_residuals = [ruler.landmarks(residuals) for ruler in self.rulers]

    def pool(self, terms: list[Indices]) -> None:
        """Terms with as many parameters are probably alike, so they learn together."""
        firsts: dict[int, Indices] = {}
        for axes in terms:
            if (first := firsts.setdefault(len(axes), axes)) is not axes:
                self._wins[first] += self._wins[axes]
                self._families[axes] = first

    def pin(self, axes: list[int], kind: str) -> None:
        """They are known to be of this kind."""
        self._pinned[axes] = _weights(**{other: float(other == kind) for other in _WEIGHTS}) + 1e-3

    def generic(self, count: int, attempt: int) -> Array:
        """Values at which few terms vanish: all near 1, near the size of x, or near its inverse."""
        size = self.rulers[0].size if self.rulers else 1.0
        return size ** (1, 1, -1, 0)[attempt % 4] * self._rng.uniform(0.6, 0.9, count)

    def draw(
        self,
        points: Array,
        chosen: np.ndarray,
        others: Indices,
        varied: bool,
        pursuing: bool = False,
        close: bool = False,
    ) -> Indices:
        """Replace the `chosen` entries of the points. Returns their kinds, and -1 elsewhere.

        If `varied`, the points are fits, and an entry may be like one of their `others`.
        """
        rng = self._rng
        rows, axes = np.nonzero(chosen)
        kinds = np.full(points.shape, -1)
        count = len(rows)
        weights = _USUAL
        ruler = None
        marks = None
        if self.rulers:
            which = int(len(self.rulers) * rng.random() ** 2)
            unexplained = pursuing or (varied and rng.random() < 0.7)
            marks = (self._of_the_residuals if unexplained else self._of_the_data)[which]
            ruler = self.rulers[which]
            weights = _RHYTHMIC if marks.rhythmic else _USUAL
        values = self._from_stock(ruler, marks, count)
        values["start"] = self._start[axes] * self._spread(count, 0.5)
        if varied:
            own = points[rows, axes]
            signs = np.where(
                (own < 0) & (pursuing | close), self._signs(count, 0.6), self._signs(count, 0.15)
            )
            values["itself"] = own * self._spread(count, 0.4) * signs
            values["another"] = points[rows, self._pick(others, count)] * self._spread(count, 0.25)
        table = np.array([*values.values()])
        places = [_PLACES[kind] for kind in values]
        wins = self._wins[self._families]
        bonus = wins * (_LEARNT_WEIGHT / (wins.sum(axis=1, keepdims=True) + _FIRST_WINS))
        weights = np.maximum(weights + pursuing * _PURSUING + close * _CLOSE + bonus, 0)
        weights = np.where(np.isnan(self._pinned), weights, self._pinned)
        weights[np.isnan(self._start), _PLACES["start"]] = 0
        sums = weights[:, places].cumsum(axis=1)[axes]
        picks = (sums < rng.random((count, 1)) * sums[:, -1:]).sum(axis=1)
        points[rows, axes] = self._inside(axes, table[picks, np.arange(count)])
        kinds[rows, axes] = np.array(places)[picks]
        return kinds

    def _from_stock(
        self, ruler: Ruler | None, marks: Landmarks | None, count: int
    ) -> dict[str, Array]:
        """So many values of each kind. Drawing a few takes as long as drawing hundreds."""
        made_for, stock = self._stocks.get(ruler, (None, {}))
        if made_for is not marks or len(stock.get("number", ())) < count:
            stock = self._plain_kinds(count + _STOCK)
            stock |= self._data_kinds(ruler, marks, count + _STOCK) if ruler and marks else {}
        self._stocks[ruler] = marks, {kind: values[count:] for kind, values in stock.items()}
        return {kind: values[:count] for kind, values in stock.items()}

    def reward(self, kinds: Indices) -> None:
        """A guess of these kinds was the best of its batch, so the parameters may well be such."""
        for axis, kind in enumerate(kinds.tolist()):
            if 0 <= kind < _UNLEARNT:
                self._wins[self._families[axis], kind] += 1

    def _inside(self, axes: Indices, values: Array) -> Array:
        rng = self._rng
        count = len(values)
        values = np.where(np.isfinite(values), values, 1.0)
        if self.reach is not None:
            within = np.copysign(self.reach[axes] * 1000 ** -rng.random(count), values)
            values = np.where(np.abs(values) > self.reach[axes], within, values)
        if not self._bounded:
            return values
        low = self._low[axes]
        high = self._high[axes]
        inside = (low <= values) & (values <= high)
        mirrored = (low <= -values) & (-values <= high)
        moved = np.where(low > -math.inf, low + np.abs(values), high - np.abs(values))
        half_open = np.where(inside, values, np.where(mirrored, -values, moved))
        trusted = rng.random(count) < (0.7 if self.rulers else 0.3)
        along = rng.random(count)
        chance = np.where(self._log[axes], 1, 0.5 * (high > 100 * low)) * (low > 0)
        by_ratio = rng.random(count) < chance
        boxed = np.where(by_ratio, low * (high / low) ** along, low + along * (high - low))
        return np.where(np.isfinite(high - low) & ~(inside & trusted), boxed, half_open)

    def _pick(self, options: Any, count: int) -> Any:
        return np.asarray(options)[(self._rng.random(count) * len(options)).astype(np.intp)]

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
        rng = self._rng
        signs = self._signs(count)
        pick = self._pick
        widths = ruler.spacing * (3 * ruler.span / ruler.spacing) ** rng.random(count)
        somewhere = pick(ruler.x, count)
        jitter = ruler.spacing * rng.normal(0, 0.3, count)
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
        if ruler.size > _FAR * ruler.span:  # a place over a width, such as a quality factor
            kinds["sharpness"] = ruler.size / widths
        leaning = rng.random(count) ** 2  # towards the strongest landmarks
        if len(marks.places):
            kinds["hump"] = marks.places[(leaning * len(marks.places)).astype(int)] + jitter
        if len(marks.cycles):
            strong = marks.cycles[(leaning * len(marks.cycles)).astype(int)]
            kinds["frequency"] = strong * pick([1, 1, 1, 0.5], count)
            kinds["angular"] = strong * pick([math.tau, math.tau, math.tau, math.pi], count)
            kinds["period"] = pick([1, 1, 1, 2, 1 / math.tau], count) / strong
        return kinds
