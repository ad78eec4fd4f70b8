"""Breeds the minima that the searches have found, as fcmaes' coordinated retry does (Wolz, 2022).

Good minima of a hard problem often agree in most coordinates. So a restart searches the box around
one of them that reaches, in each coordinate, a few times its difference from another.
"""

import numpy as np

from valleys.methods.auto import tuning
from valleys.methods.auto.features import Features
from valleys.search.protocol import Search
from valleys.search.restart import Restart


def breed(features: Features, until: int) -> Search[None]:
    """Make one restart: between two of the better minima, or at first often in the whole box."""
    run = features.run
    rng = run.rng
    done = run.used / run.budget
    minima = features.minima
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
    seed = int(rng.integers(1 << 32))
    restart = Restart(start, scales, min(allowance, until - run.used), seed, run.best.f)
    features.note_minimum((yield from restart.search(run)))
