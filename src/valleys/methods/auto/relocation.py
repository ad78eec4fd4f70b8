"""Basin hopping for interchangeable items: one item moves to an empty place, and all settle.

It is the vacancy search of packing problems (Grosso, Jamali, Locatelli and Schoen, 2010), and the
swap of the p-median problem (Teitz and Bart, 1968). Several moves are tried at one evaluation each,
and the descent starts from the best of them.
"""

import math

import numpy as np

from valleys._arrays import Array, Indices
from valleys.methods.auto import tuning
from valleys.methods.auto.features import Features, descents_finish
from valleys.search.local.descent import descend
from valleys.search.protocol import Search, best_of
from valleys.search.run import Run


def relocate(features: Features, until: int) -> Search[None]:
    """Move an item of the best point, and descend for as long as that may pass it."""
    run = features.run
    assert run.lattice.items is not None
    groups = run.lattice.items.groups
    axes = groups[run.rng.integers(len(groups))]
    incumbent = run.best
    count = run.widen(math.ceil(run.rng.uniform(*tuning.RELOCATIONS) * len(axes)))
    trials = np.tile(incumbent.x, (count, 1))
    for trial, place in zip(trials, _empty_places(run, incumbent.x, axes, count), strict=True):
        trial[axes[run.rng.integers(len(axes))]] = place
    start = best_of(trials, (yield trials))
    until = min(until, run.used + tuning.RELOCATION_GRADIENTS * run.dim)
    end, _ = yield from descend(
        run, start, until, reach=tuning.RELOCATION_REACH, incumbent=incumbent.f
    )
    if end.f < incumbent.f:
        features.minima.add(end)


def keep_relocating(features: Features, until: int) -> Search[None]:
    """Relocate one item after another, until many in a row have gained nothing."""
    run = features.run
    failures = 0
    patience = tuning.RELOCATION_FAILURES_AT_KINKS
    if descents_finish(features):
        patience = tuning.RELOCATION_FAILURES
    while run.used < until and failures < patience:
        before = run.achieved(None)
        yield from relocate(features, until)
        failures = 0 if run.gained(before, None) else failures + 1


def _empty_places(run: Run, x: Array, axes: Indices, count: int) -> Array:
    """Return places for an item, each the farthest from all items of a few random ones."""
    assert run.lattice.items is not None
    draws = run.random_points(count * tuning.RELOCATION_DRAWS)[:, axes[0]]
    room = run.lattice.items.squared_gaps(draws, x[axes], axes).min(axis=1)
    roomiest = room.reshape(count, -1).argmax(axis=1)
    return np.asarray(draws.reshape(count, tuning.RELOCATION_DRAWS, -1)[np.arange(count), roomiest])
