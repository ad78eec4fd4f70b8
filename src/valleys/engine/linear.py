"""The user's linear constraints, in the coordinates of the searches."""

import numpy as np

from valleys.problem.constraints import Constraints
from valleys.problem.linear import Linear
from valleys.problem.space import Space


def linear_rules(constraints: Constraints, space: Space) -> Linear | None:
    """Rows with a variable on a bent scale are left out, since they are not linear there."""
    parts = [
        np.column_stack(
            [c.matrix, *(np.broadcast_to(end, len(c.matrix)) for end in (c.low, c.high))]
        )
        for c in constraints
        if c.matrix is not None
    ]
    if not parts:
        return None
    bent, rows = space.warped | (space.log & ~space.integer), np.vstack(parts)
    rows = rows[~rows[:, :-2][:, bent].any(axis=1)]
    origin, top = np.where(bent, 0, space.low), np.where(bent, 0, space.high)
    matrix, offsets = rows[:, :-2] * np.where(space.integer, 1, top - origin), rows[:, :-2] @ origin
    ends = np.append(offsets - rows[:, -2], rows[:, -1] - offsets)
    both = np.vstack([-matrix, matrix])[np.isfinite(ends)][:, space.free]
    return Linear(both, ends[np.isfinite(ends)], space.lattice) if both.size else None
