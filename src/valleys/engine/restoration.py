"""Moves an infeasible best point inside the given constraints, whose calls cost no budget.

Each step is the shortest that satisfies the linearised constraints, as in Newton's method.
"""

import numpy as np

from valleys._arrays import Array
from valleys.engine.ledger import Ledger
from valleys.problem.constraints import Constraints
from valleys.problem.space import Space
from valleys.search.local.quadratic import quadratic_step

_STEPS = 30
_MARGIN = 1e-9  # of the box: aim this far inside each inequality
_SETTLED = 1e-12  # of the box


def restored(ledger: Ledger, constraints: Constraints, space: Space) -> Array | None:
    """Return a feasible point near the best one, if that is infeasible and one can be found."""
    best = ledger.incumbent.best
    if best is None or best.feasible or best.record.given is None or space.lattice.all_steps:
        return None
    try:
        with np.errstate(all="ignore"):
            return _projected(best.record.x, constraints, space)
    except Exception:  # A constraint may be undefined where a step has led.
        return None


def _projected(x: Array, constraints: Constraints, space: Space) -> Array | None:
    is_continuous = ~space.discrete[space.free]
    axes = space.free[is_continuous]
    low, high = space.box_past_seams()[:, axes]
    for step_count in range(_STEPS):
        values = np.concatenate([constraint(x) for constraint in constraints])
        is_equality = np.concatenate([constraint.equal for constraint in constraints])
        scales = space.stretches(x)[is_continuous]
        rows = np.vstack([constraint.jacobian(x) for constraint in constraints])[:, axes] * scales
        steepness = np.abs(rows).sum(axis=1)
        holds = np.where(is_equality, np.abs(values) <= _SETTLED * steepness, values <= 0)
        if holds.all():
            return x if step_count else None
        margins = np.where(is_equality, 0, _MARGIN * steepness)
        solved = quadratic_step(
            ((low - x[axes]) / scales, (high - x[axes]) / scales),
            np.append(values, -values[is_equality]),
            np.append(margins, margins[is_equality]),
            np.vstack([np.zeros(len(axes)), rows, -rows[is_equality]]).T,
            np.eye(len(axes)),
        )
        if solved is None:
            return None
        x = x.copy()
        x[axes] += solved[0] * scales
        x = space.nearest(x)
    return None
