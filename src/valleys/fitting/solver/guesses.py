"""Values to try for a parameter whose meaning is unknown.

A parameter is usually a place among the data, a width, a rate, a frequency, a height, a plain
number, or like another parameter. Each kind is drawn from the data, whatever the model is.
"""

import functools
import math
from typing import Any

import numpy as np

from valleys._arrays import Array, Indices
from valleys.fitting.costs.cost import DataScales
from valleys.fitting.data.axes import Peaks, PredictorAxis

# How often each kind is drawn at first.
_WEIGHTS: dict[str, float] = {
    "number": 2,  # near 1
    "angle": 1,
    "large": 0.7,
    "small": 0.5,
    "height": 0.7,  # like y
    "place": 1.5,  # among the x
    "outside": 0.5,  # within half their span of them
    "hump": 2,  # the place of a peak or a dip
    "width": 2.5,  # between their spacing and their span
    "rate": 2,  # one over a width
    "square": 0.5,  # a variance, or one over it
    "like x": 1,
    "per x": 1.5,  # a power of the size of x
    "slope": 0.7,  # y over x, or x over y
    "frequency": 1,  # this and the next two are from a peak of the periodogram
    "angular": 1,
    "period": 1,
    "sharpness": 2,  # a place over a width
    "logarithm": 4,  # of a place, or minus that, as of a dose
    "start": 3,  # near the user's start
    "itself": 2,  # near its value in a known valley
    "another": 2,  # near another parameter's there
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


class Guesser:
    """Draws guesses, and learns which kind of quantity each parameter is."""

    def __init__(
        self,
        rng: np.random.Generator,
        box: Array,
        log: np.ndarray,
        start: Array,
        data_scales: DataScales | None,
    ) -> None:
        self._rng = rng
        self._low, self._high = box
        self._log = log
        self._start = start
        self._bounded = np.isfinite(box).any()
        self.predictors = (
            PredictorAxis.of_each(data_scales.predictors, data_scales.series) if data_scales else []
        )
        self._height = data_scales.height if data_scales else 1.0
        self._wins = np.zeros((len(log), len(_WEIGHTS)))
        self._families = np.arange(len(log))
        self._stocks: dict[PredictorAxis | None, tuple[Peaks | None, dict[str, Array]]] = {}
        self._pinned = np.full(self._wins.shape, np.nan)
        self._responses = data_scales.responses if data_scales else np.empty(0)
        self._of_the_residuals: list[Peaks] = []
        self.reach: Array | None = None  # the largest size of each guess, if there is a limit

    @functools.cached_property
    def _of_the_data(self) -> list[Peaks]:
        return [predictor.peaks(self._responses) for predictor in self.predictors]

    def take_peaks_from(self, residuals: Array) -> None:
        """Take the humps and frequencies for later guesses from these residuals."""
        if np.isfinite(residuals).all():
            self._of_the_residuals = [predictor.peaks(residuals) for predictor in self.predictors]

    def share_learning(self, terms: list[Indices]) -> None:
        """Let terms with as many parameters learn together, since they are probably alike."""
        firsts: dict[int, Indices] = {}
        for axes in terms:
            if (first := firsts.setdefault(len(axes), axes)) is not axes:
                self._wins[first] += self._wins[axes]
                self._families[axes] = first

    def pin(self, axes: list[int], kind: str) -> None:
        """Guess only this kind of value for these parameters from now on."""
        self._pinned[axes] = _weights(**{other: float(other == kind) for other in _WEIGHTS}) + 1e-3

    def generic(self, count: int, attempt: int) -> Array:
        """Return values at which few terms vanish: near 1, the size of x, or its inverse."""
        size = self.predictors[0].size if self.predictors else 1.0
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
        predictor = None
        peaks = None
        if self.predictors:
            which = int(len(self.predictors) * rng.random() ** 2)
            unexplained = pursuing or (varied and rng.random() < 0.7)
            peaks = ((unexplained and self._of_the_residuals) or self._of_the_data)[which]
            predictor = self.predictors[which]
            weights = _RHYTHMIC if peaks.rhythmic else _USUAL
        values = self._from_stock(predictor, peaks, count)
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
        self, predictor: PredictorAxis | None, peaks: Peaks | None, count: int
    ) -> dict[str, Array]:
        """Return so many values of each kind. Drawing a few takes as long as drawing hundreds."""
        made_for, stock = self._stocks.get(predictor, (None, {}))
        if made_for is not peaks or len(stock.get("number", ())) < count:
            stock = self._plain_kinds(count + _STOCK)
            stock |= (
                self._data_kinds(predictor, peaks, count + _STOCK) if predictor and peaks else {}
            )
        self._stocks[predictor] = peaks, {kind: values[count:] for kind, values in stock.items()}
        return {kind: values[:count] for kind, values in stock.items()}

    def reward(self, kinds: Indices) -> None:
        """Count a win for each parameter's kind, in a guess that was the best of its batch."""
        for axis, kind in enumerate(kinds.tolist()):
            if 0 <= kind < _UNLEARNT:
                self._wins[self._families[axis], kind] += 1

    def _inside(self, axes: Indices, values: Array) -> Array:
        """Bring guesses within the bounds and the reach, by mirroring or by drawing anew."""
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
        trusted = rng.random(count) < (0.7 if self.predictors else 0.3)
        along = rng.random(count)
        chance = np.where(self._log[axes], 1, 0.5 * (high > 100 * low)) * (low > 0)
        by_ratio = rng.random(count) < chance
        boxed = np.where(by_ratio, low * (high / low) ** along, low + along * (high - low))
        return np.where(np.isfinite(high - low) & ~(inside & trusted), boxed, half_open)

    def _pick(self, options: Any, count: int) -> Any:
        return np.asarray(options)[(self._rng.random(count) * len(options)).astype(np.intp)]

    def _spread(self, count: int, decades: float) -> Array:
        """Draw log-normal factors, whose deviation is so many decades."""
        return 10 ** self._rng.normal(0, decades, count)

    def _signs(self, count: int, negative: float = 0.2) -> Array:
        return np.where(self._rng.random(count) < negative, -1.0, 1.0)

    def _plain_kinds(self, count: int) -> dict[str, Array]:
        signs = self._signs(count, 0.2 if self.predictors else 0.5)  # a curve's are mostly positive
        return {
            "number": signs * self._spread(count, 0.5),
            "angle": self._rng.uniform(-math.pi, math.pi, count),
            "large": signs * 10 ** self._rng.exponential(3, count),
            "small": signs * 10 ** -self._rng.exponential(3, count),
            "height": signs * self._height * self._spread(count, 0.6),
        }

    def _data_kinds(self, predictor: PredictorAxis, peaks: Peaks, count: int) -> dict[str, Array]:
        rng = self._rng
        signs = self._signs(count)
        pick = self._pick
        widths = predictor.spacing * (3 * predictor.span / predictor.spacing) ** rng.random(count)
        somewhere = pick(predictor.x, count)
        jitter = predictor.spacing * rng.normal(0, 0.3, count)
        sizes = np.where(
            rng.random(count) < 0.5, predictor.size, np.abs(somewhere) + predictor.finest
        )
        factors = signs * self._spread(count, 0.8)
        kinds = {
            "place": somewhere + jitter,
            "outside": predictor.low + predictor.span * rng.uniform(-0.5, 1.5, count),
            "width": widths,
            "rate": signs / widths,
            "square": widths ** pick([-2, 2], count),
            "like x": factors * sizes,
            "per x": factors * sizes ** pick([-1, -1, -1, -2, -2, -3, 2], count),
            "slope": factors * (self._height / sizes) ** pick([-1, 1, 1], count),
        }
        if predictor.size > _FAR * predictor.span:  # a place over a width, such as a quality factor
            kinds["sharpness"] = predictor.size / widths
        if predictor.spans_decades:
            bases = pick([math.log(10), math.log(10), math.log(10), -math.log(10), 1], count)
            kinds["logarithm"] = np.log(pick(predictor.x[predictor.x > 0], count)) / bases
        leaning = rng.random(count) ** 2  # towards the strongest landmarks
        if len(peaks.places):
            kinds["hump"] = peaks.places[(leaning * len(peaks.places)).astype(int)] + jitter
        if len(peaks.cycles):
            strong = peaks.cycles[(leaning * len(peaks.cycles)).astype(int)]
            kinds["frequency"] = strong * pick([1, 1, 1, 0.5], count)
            kinds["angular"] = strong * pick([math.tau, math.tau, math.tau, math.pi], count)
            kinds["period"] = pick([1, 1, 1, 2, 1 / math.tau], count) / strong
        return kinds
