"""A predictor's extent and spacing, and the patterns that residuals show along it."""

import math
from typing import Any, NamedTuple

import numpy as np

from valleys._arrays import Array, Indices

_MOST_CELLS = 1 << 18  # of the even grid that residuals are put on
_CELLS_PER_POINT = 4  # where x is uneven, which resolves frequencies above the mean Nyquist limit
_LANDMARKS = 3  # peaks of the periodogram, and humps of each width
_CLEAR = 4.5  # times the median amplitude nearby, which noise reaches about once in a million
_SMALLEST_GROUP = 6  # points
_STRETCHES = 24
_FEWEST_CYCLES = 2  # across the data; fewer are a trend


class Peaks(NamedTuple):
    cycles: Array  # frequencies, strongest first
    places: Array  # of humps and dips, the largest of each width first
    rhythmic: bool  # whether a frequency stands out


def _labelled(predictors: list[Array], series: Indices) -> list[tuple[Array, Array, list[Any]]]:
    """Return each predictor with its values and its labels, the finest first.

    A predictor with few values may label groups for the others.
    """
    distinct = [(np.unique(x), x) for x in predictors]
    distinct = sorted((pair for pair in distinct if len(pair[0]) > 1), key=lambda p: -len(p[0]))
    labels = [x for values, x in distinct[1:] if len(values) <= len(x) / _SMALLEST_GROUP]
    return [
        (x, values, [series, *(other for other in labels if other is not x)])
        for values, x in distinct
    ]


def orders_along(predictors: list[Array], series: Indices) -> list[Indices]:
    """Return, for each predictor, an order of the residuals in which neighbours belong together."""
    if len(predictors) == 1:
        return [np.lexsort([predictors[0], series])]
    return [np.lexsort([x, *labels]) for x, _, labels in _labelled(predictors, series)]


class PredictorAxis:
    """The values of one predictor at the residuals."""

    @staticmethod
    def of_each(predictors: list[Array], series: Indices) -> "list[PredictorAxis]":
        return [PredictorAxis(*one) for one in _labelled(predictors, series)]

    def __init__(self, x: Array, values: Array, labels: list[Any]) -> None:
        self.x = x
        self._values = values
        gaps = np.diff(values)
        self._order = np.lexsort([x, *labels])
        self._series = labels[0]
        self.low = values[0]
        self.span = values[-1] - values[0]
        self.size = np.abs(values).max()
        self.spacing = float(np.sort(gaps)[len(gaps) // 2])
        self.finest = float(gaps.min())
        positive = values[values > 0]
        self.spans_decades = bool(self.low >= 0 and np.median(positive) < self.size / 8)
        # An epoch is best kept at zero if the data are near that, and else in their middle.
        self.origin = 0.0 if self.size < 1.5 * self.span else float(x.mean())
        cells = int(min(self.span / self.finest + 0.5, _CELLS_PER_POINT * len(x), _MOST_CELLS))
        self._grid = np.linspace(self.low, x.max(), cells + 1)
        self._cells = np.rint((x - self.low) / self.span * cells).astype(int)

    def autocorrelation(self, residuals: Array) -> float:
        """Return by how many standard errors neighbouring residuals are more alike than by chance.

        A faint, broad misfit shows better in the sums over stretches, so those are tested too.
        """
        ordered = residuals[self._order]
        likeness = ordered[1:] @ ordered[:-1] / (ordered @ ordered + 1e-300)
        deviations = float(likeness * math.sqrt(count := len(ordered)))
        if (parts := min(_STRETCHES, count // _SMALLEST_GROUP)) >= _STRETCHES / 2:
            sums = np.add.reduceat(ordered, np.arange(parts) * count // parts)
            ratio = sums @ sums / (ordered @ ordered + 1e-300)
            # Wilson and Hilferty's (1931) normal form of a chi-square.
            deviations = max(deviations, (ratio ** (1 / 3) - 1) * math.sqrt(4.5 * parts))
        return deviations

    def gaps_near(self, place: float, offsets: Indices) -> Array:
        """Return the middles of the gaps in x that lie so many gaps from this place."""
        gaps = (self._values.searchsorted(place) + offsets).clip(1, len(self._values) - 1)
        return (self._values[gaps - 1] + self._values[gaps]) / 2

    def below_nyquist(self, value: float) -> list[float]:
        """Return the aliases of a value, were it a frequency, an angular one or a period."""
        found = []
        value = float(value)
        for step in {self.finest, self.spacing, self._beat()}:
            for turn in (1 / step, math.tau / step):
                if abs(value) > turn / 2:
                    found.append(value - turn * round(value / turn))
            if 0 < abs(value) < 2 * step and (cycles := 1 / value - round(step / value) / step):
                found.append(1 / cycles)
        return sorted(plain for plain in found if plain)

    def _beat(self) -> float:
        """Return the step of the even grid that x is nearest to, such as a day for nightly data."""
        padded = 1 << (16 * len(self._grid)).bit_length()
        window = np.abs(np.fft.rfft(np.bincount(self._cells), padded))
        slowest = min(_SMALLEST_GROUP * padded // len(self._grid), len(window) - 1)
        return float(
            padded * (self._grid[1] - self._grid[0]) / (slowest + window[slowest:].argmax())
        )

    def peaks(self, residuals: Array) -> Peaks:
        """Find the frequencies and humps of the residuals, in the series that varies most."""
        rows = self._order
        if self._series.any():
            counts = np.bincount(self._series)
            sums = np.bincount(self._series, residuals)
            spreads = np.bincount(self._series, residuals**2) - sums**2 / np.maximum(counts, 1)
            rows = rows[self._series[rows] == spreads.argmax()]
        rows = rows[self.x[rows].argsort(kind="stable")]
        x = self.x[rows]
        residuals = residuals[rows]
        along = (x - x.mean()) / self.span
        level = (
            residuals - residuals.mean() - along * (along @ residuals) / (along @ along + 1e-300)
        )
        # Empty cells stay zero, which makes this nearly Lomb and Scargle's periodogram.
        padded = 1 << (4 * len(self._grid)).bit_length()
        amplitudes = np.abs(np.fft.rfft(np.bincount(self._cells[rows], level), padded))
        per_cycle = padded / len(self._grid)
        peaks = _peaks(amplitudes[1:]) + 1
        fast = _peaks(amplitudes[(slowest := math.ceil(_FEWEST_CYCLES * per_cycle)) :]) + slowest
        rhythmic = any(
            amplitudes[k] > _CLEAR * np.median(amplitudes[max(k // 2, k - 20 * slowest) : k + 1])
            for k in fast
        )
        cycles = np.array([*dict.fromkeys([*fast[:rhythmic], *peaks, *fast[:1]])]) / (
            padded * (self._grid[1] - self._grid[0])
        )
        even = np.interp(self._grid, x, level)
        sums = np.cumsum(np.append(0, even))
        humps: list[tuple[int, float]] = []
        for width in dict.fromkeys(
            max(1, len(even) // parts) for parts in (10, 40, 150, len(even))
        ):
            humps += enumerate(
                self._grid[_peaks(np.abs(sums[width:] - sums[:-width])) + width // 2]
            )
        return Peaks(cycles, np.array([place for _, place in sorted(humps)]), rhythmic)


def _peaks(heights: Array) -> np.ndarray:
    """Return the places of the highest few local maxima."""
    padded = np.concatenate([[-1], heights, [-1]])
    tops = np.flatnonzero((heights >= padded[:-2]) & (heights > padded[2:]))
    return tops[np.argsort(-heights[tops], kind="stable")[:_LANDMARKS]]
