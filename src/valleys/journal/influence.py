"""Which variables matter: total Sobol indices of a Gaussian process that is fitted to the journal.

A variable's index is the part of the value's variance over the box that is left when all the others
are held. The estimator is Jansen's (1999).
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.problem.space import Space
from valleys.problem.variables import from_description
from valleys.search.models.gaussian_process import GaussianProcess, Hyperparameters
from valleys.search.models.warps import Warps

# A fit costs the cube of its points.
_MOST_VARIABLES = 30
_MOST_POINTS = 250
_FEWEST = 10, 4  # points: so many, and so many more per variable
_APART = 0.03  # of the box; the points of a difference would make any model look exact
_FITS = 4
_DRAWS = 4000
_COVERED = 0.5  # of each range; a smooth model is too sure of itself beyond its points
_GOOD_ENOUGH = 0.85  # of the variance; with less explained, known shares were missed by 0.3


@dataclass
class Influence:
    remark: str
    shares: dict[str, float] = field(default_factory=dict)  # the largest first


def influence(variables: list[dict[str, Any]], points: Array, values: Array) -> Influence:
    """Rank the variables from evaluated points, or say why that cannot be done."""
    space = Space({str(k): from_description(one) for k, one in enumerate(variables)})
    names = [str(variables[k]["name"]) for k in space.free]
    needed = _FEWEST[0] + _FEWEST[1] * space.dim
    if not 1 < space.dim <= _MOST_VARIABLES:
        return Influence(f"It is ranked for 2 to {_MOST_VARIABLES} free variables.")
    if space.warped.any():
        return Influence("It cannot be told: it depends on the ranges, and some are open.")
    unit = space.lattice.snap(space.encode(points))
    rows = _far_apart(space, unit)
    if len(unit) >= needed and (narrow := np.ptp(unit, axis=0) < _COVERED - 1e-9).any():
        name = names[narrow.argmax()]
        return Influence(f"It cannot be told: the points cover too little of {name}'s range.")
    if len(rows) < needed:
        return Influence(
            f"It cannot be told from {len(rows)} distinct points; it takes {needed} or more."
        )
    if not np.ptp(values[rows]):
        return Influence("No variable has changed the value.")
    with np.errstate(all="ignore"):
        return _from_a_model(space, names, unit[rows], values[rows])


def _far_apart(space: Space, unit: Array) -> list[int]:
    """Choose rows that are spread over the box, since a search crowds its best places."""
    rows: list[int] = []
    gaps = np.full(len(unit), math.inf)
    while len(rows) < _MOST_POINTS and gaps.max(initial=0) > _APART:
        rows.append(int(gaps.argmax()))
        offsets = space.lattice.offsets(unit, unit[rows[-1]])
        offsets = np.where(space.lattice.unordered, offsets != 0, offsets)
        gaps = np.minimum(gaps, np.linalg.norm(offsets, axis=1))
    return rows


def _from_a_model(space: Space, names: list[str], unit: Array, values: Array) -> Influence:
    """Fit the model, check that it explains the values, and estimate the indices on it."""
    lattice = space.lattice
    memory = Hyperparameters()
    warps = Warps(values)
    for _ in range(_FITS):
        model = GaussianProcess(unit, warps, lattice.unordered, memory, 1.0 * lattice.periodic)

    def unwarped(levels: Array) -> Array:
        return model.unwarped(levels.clip(model.targets.min(), model.targets.max()))

    def predicted(points: Array) -> Array:
        return unwarped(model.predict(points)[0])

    first, second = lattice.snap(np.random.default_rng(0).random((2, _DRAWS, space.dim)))
    means, deviations = model.predict(first)
    base = unwarped(means)
    basis = f"a model of {len(unit)} points"
    misses = unwarped(model.targets - model.left_out()) - values
    doubts = (unwarped(means + deviations) - unwarped(means - deviations)) / 2
    # Points left out test it where there are some, and its doubts show where there are none. Both
    # count in the values' own units too, where a warp may have hidden a tall corner.
    explained = min(
        1 - np.mean(model.left_out() ** 2) / model.targets.var(),
        1 - np.mean(misses**2) / values.var(),
        means.var() / (means.var() + np.mean(deviations**2)),
        base.var() / (base.var() + np.mean(doubts**2)),
    )
    if not (explained >= _GOOD_ENOUGH and base.var()):
        return Influence(
            f"It cannot be told: {basis} explains only {max(explained, 0):.0%} of the variation."
        )
    changes = (predicted(np.where(axis, second, first)) - base for axis in np.eye(space.dim))
    shares = [min(float(np.mean(change**2) / 2 / base.var()), 1.0) for change in changes]
    return Influence(
        f"Shares of the value's variance over the box, with interactions, by {basis} that explains"
        f" {min(explained, 0.99):.0%} of it.",
        dict(sorted(zip(names, shares, strict=True), key=lambda pair: -pair[1])),
    )
