"""A predictor's extent and spacing, and the patterns that residuals show along it."""

import math
from typing import NamedTuple

import numpy as np

from valleys._arrays import Array

_MOST_CELLS = 1 << 18  # of the even grid that residuals are put on
_CELLS_PER_POINT = 4  # where x is uneven, which resolves frequencies above the mean Nyquist limit
_LANDMARKS = 3  # peaks of the periodogram, and humps of each width
_CLEAR = 4.5  # times the median amplitude nearby, which noise reaches about once in a million
_FEWEST_CYCLES = 2  # across the data; fewer are a trend


class Landmarks(NamedTuple):
    cycles: Array  # frequencies, strongest first
    places: Array  # of humps and dips, the largest of each width first
    rhythmic: bool  # whether a frequency stands out


class Ruler:
    def __init__(self, x: Array) -> None:
        self.x, self._order = x, x.argsort(kind="stable")
        gaps = np.diff(np.unique(x))
        self.low, self.span, self.size = x.min(), np.ptp(x), np.abs(x).max()
        self.spacing, self.finest = float(np.median(gaps)), float(gaps.min())
        cells = int(min(self.span / self.finest + 0.5, _CELLS_PER_POINT * len(x), _MOST_CELLS))
        self._grid = np.linspace(self.low, x.max(), cells + 1)
        self._cells = np.rint((x - self.low) / self.span * cells).astype(int)

    def autocorrelation(self, residuals: Array) -> float:
        """By how many standard errors neighbouring residuals are more alike than by chance."""
        ordered = residuals[self._order]
        likeness = ordered[1:] @ ordered[:-1] / (ordered @ ordered + 1e-300)
        return float(likeness * math.sqrt(len(ordered)))

    def landmarks(self, residuals: Array) -> Landmarks:
        along = (self.x - self.x.mean()) / self.span
        level = residuals - residuals.mean() - along * (along @ residuals) / (along @ along)
        # Empty cells stay zero, which makes this nearly Lomb and Scargle's periodogram.
        padded = 1 << (4 * len(self._grid)).bit_length()
        amplitudes = np.abs(np.fft.rfft(np.bincount(self._cells, level), padded))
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
        even = np.interp(self._grid, self.x[self._order], level[self._order])
        sums, humps = np.cumsum(np.append(0, even)), list[tuple[int, float]]()
        for width in dict.fromkeys(
            max(1, len(even) // parts) for parts in (10, 40, 150, len(even))
        ):
            humps += enumerate(
                self._grid[_peaks(np.abs(sums[width:] - sums[:-width])) + width // 2]
            )
        return Landmarks(cycles, np.array([place for _, place in sorted(humps)]), rhythmic)


def _peaks(heights: Array) -> np.ndarray:
    padded = np.concatenate([[-1], heights, [-1]])
    tops = np.flatnonzero((heights >= padded[:-2]) & (heights > padded[2:]))
    return tops[np.argsort(-heights[tops], kind="stable")[:_LANDMARKS]]
