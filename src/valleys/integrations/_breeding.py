"""Proposals that need nothing but a ranking of earlier points."""

import math

import numpy as np

from valleys._arrays import Array
from valleys.problem.space import Space
from valleys.search.models.local_model import LocalModel, Variances
from valleys.search.run import reflect
from valleys.search.threads import one_thread

MODELLED = 60  # of the best points
_ELITE = 5  # parents, and one more for each variable
_BROOD = 12  # with more, processes that see the same trials all choose alike


def offspring(space: Space, ranked: Array, rng: np.random.Generator, boldness: int) -> Array:
    """Steps of differential evolution from the best point, the most promising first."""
    units, elite = rng.random((_BROOD, space.dim)), ranked[: _ELITE + space.dim]
    if len(elite) < 3:
        return units
    a, b = elite[rng.integers(len(elite), size=(2, _BROOD))]
    spread = np.maximum(elite.std(axis=0), 0.3 * space.lattice.grain * boldness)
    steps = 0.5 * (a - b) + 0.5 * spread * rng.standard_normal(units.shape)
    moved = np.where(space.lattice.unordered, elite[0], reflect(elite[0] + steps))
    redrawn = rng.random(units.shape) < boldness / (2 * space.dim)
    redrawn &= space.lattice.unordered | (rng.random((_BROOD, 1)) < 0.3)
    units = space.encode(space.decode(np.where(redrawn, units, moved)))
    features = _features(space, np.vstack([ranked, units]))
    seen, brood = np.split((features - features[0]) / math.sqrt(space.dim), [len(ranked)])
    with one_thread(), np.errstate(all="ignore"):
        model = LocalModel(
            seen, np.arange(float(len(seen))), np.eye(seen.shape[1]), Variances()
        )
        mean, doubt = model.mean_and_spread(brood)
    return np.asarray(units[(mean - doubt).argsort(kind="stable")])


def _features(space: Space, units: Array) -> Array:
    """Ordered coordinates by their spread, and an indicator for each unordered option."""
    lattice, ordered = space.lattice, units[:, ~space.lattice.unordered]
    columns = [ordered / (2 * ordered.std(axis=0) + 1e-300)]
    for column in units[:, lattice.unordered].T:
        columns.append(0.7 * (column[:, None] == np.unique(column)))
    return np.hstack(columns)
