"""Breeds the minima that the searches have found, as fcmaes' coordinated retry does (Wolz, 2022).

Good minima of a hard problem often agree in most coordinates. So a restart searches the box around
one of them that reaches, in each coordinate, a few times its difference from another.
"""

import math

import numpy as np

from valleys.methods.auto import tuning
from valleys.search.protocol import Point
from valleys.search.restart import Restart
from valleys.search.run import Run


class Minima:
    """The best minima so far, no two of which are near each other."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._kept: list[Point] = []  # best first

    def add(self, found: Point) -> None:
        """Keep a minimum, unless a better one is near. It displaces worse ones that are."""
        if found.f == math.inf:
            return
        lattice = self._run.lattice
        radius = tuning.BRED_APART * math.sqrt(self._run.dim)
        matched = [lattice.matched(one.x, found.x) for one in self._kept]
        places = np.reshape(matched, (-1, self._run.dim))
        is_near = np.linalg.norm(lattice.offsets(places, found.x), axis=1) < radius
        merits = np.array([one.f for one in self._kept])
        if found.f < merits[is_near].min(initial=math.inf):
            others = [one for one, near in zip(self._kept, is_near, strict=True) if not near]
            self._kept = sorted([*others, found], key=lambda one: one.f)[: tuning.BRED_KEPT]

    def restart(self, rng: np.random.Generator, done: float, most: int, best: float) -> Restart:
        """Return a restart between two of the better minima, or at first often in the whole box.

        `done` is the share of the budget that is spent, `most` the largest allowance, and `best`
        the merit to beat.
        """
        run = self._run
        minima = self._kept
        allowance = round(tuning.BRED_FIRST * run.dim * (1 + tuning.BRED_GROWTH * done))
        start = run.likely.mean(axis=0)
        scales = run.likely_sides / 2
        if len(minima) >= tuning.BRED_FEWEST and rng.random() > tuning.BRED_FRESH * (1 - done):
            # Ranks are drawn with a lean towards the best.
            first = int(len(minima) * rng.random() ** tuning.BRED_GREED)
            second = int((len(minima) - 1) * rng.random() ** tuning.BRED_GREED)
            better, worse = sorted([first, second + (second >= first)])
            start = minima[better].x
            gaps = np.abs(run.lattice.offsets(run.lattice.matched(minima[worse].x, start), start))
            scales = rng.uniform(*tuning.BRED_REACH) * gaps + tuning.BRED_LEAST_REACH
        return Restart(start, scales, min(allowance, most), int(rng.integers(1 << 32)), best)
