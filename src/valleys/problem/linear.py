"""Linear constraints. They are known exactly, so points can be made to satisfy them for free."""

import math

import numpy as np

from valleys._arrays import Array
from valleys.kernels.compiler import kernel
from valleys.problem.c_output import without_printf
from valleys.problem.constraints import Constraints
from valleys.problem.lattice import Lattice
from valleys.problem.space import Space

_ROUNDING = 1e-11  # of a row's largest coefficient
_SWEEPS = 4
_TIE = 1e-6  # the weight of a price against a violation
_MOST_NODES = 200  # of a branch and bound; a limit on time would make runs differ


@kernel
def _mend(
    matrix: Array, room: Array, z: Array, top: Array, discrete: np.ndarray, prices: Array
) -> bool:
    """Take the move of one variable that removes most violation, again and again (min-conflicts).

    A whole number moves once at most, which makes it safe to go on when no move gains. An infinite
    price holds a variable.
    """
    rows, dim = matrix.shape
    for _ in range(3 * dim):
        violation = 0.0
        for i in range(rows):
            violation += max(-room[i], 0.0)
        if violation == 0:
            return True
        best = math.inf
        axis = -1
        move = 0.0
        for i in range(rows):
            for j in range(dim):
                if room[i] >= 0 or matrix[i, j] == 0 or prices[j] == math.inf:
                    continue
                step = room[i] / matrix[i, j]
                if discrete[j]:
                    step = math.copysign(np.ceil(abs(step)), step)
                else:
                    step += math.copysign(_ROUNDING / 2, step)
                step = min(max(z[j] + step, 0.0), top[j]) - z[j]
                left = _TIE * prices[j] * abs(step)
                for k in range(rows):
                    left += max(matrix[k, j] * step - room[k], 0.0)
                if step != 0 and left < best:
                    best = left
                    axis = j
                    move = step
        if axis < 0:
            break
        z[axis] += move
        for k in range(rows):
            room[k] -= matrix[k, axis] * move
        if discrete[axis]:
            prices[axis] = math.inf
    return False


class Linear:
    """matrix @ z ≤ ends, where z is a point as `Lattice.index` gives it."""

    def __init__(self, matrix: Array, ends: Array, lattice: Lattice) -> None:
        self._discrete = lattice.discrete
        self._top = np.where(lattice.discrete, lattice.counts - 1, 1)
        # A "big M" is cut to what it needs to be, or a solver's tolerance on whole numbers would
        # leak through it (Savelsbergh, 1994).
        excess = (matrix.clip(0) @ self._top - ends)[:, None]
        cut = np.where(
            self._discrete & (excess > 0), matrix.clip(-np.abs(excess), np.abs(excess)), matrix
        )
        sizes = np.abs(cut).max(axis=1, initial=1e-300)
        self._matrix = np.ascontiguousarray(cut / sizes[:, None])
        self._ends = (ends - (matrix - cut).clip(0) @ self._top) / sizes
        self._slack = _ROUNDING * (1 + np.abs(self._ends))

    def satisfiable(self, points: Array) -> np.ndarray:
        """Tell for each row whether its continuous variables could meet each constraint alone."""
        least = (self._matrix * ~self._discrete).clip(None, 0).sum(axis=1)
        sums = np.einsum("kj,ij->ki", points * self._discrete, self._matrix)
        return (sums + least <= self._ends + self._slack).all(axis=1)

    def excess(self, points: Array) -> Array:
        """Return each row's summed violation."""
        return (
            (np.einsum("kj,ij->ki", points, self._matrix) - self._ends - self._slack).clip(0).sum(1)
        )

    def towards(self, points: Array) -> Array:
        """Bring rows near to feasible by projecting on one constraint after another (Kaczmarz)."""
        points = points.copy()
        for _ in range(_SWEEPS):
            for row, end in zip(self._matrix, self._ends - self._slack / 10, strict=True):
                over = (np.einsum("kj,j->k", points, row) - end).clip(0)
                room = np.where(row > 0, points > 0, points < self._top) * row * self._top**2
                steps = room / (np.einsum("kj,j->k", room, row)[:, None] + 1e-300)
                points = (points - over[:, None] * steps).clip(0, self._top)
        return np.where(self._discrete, np.rint(points), points)

    def mended(self, z: Array, prices: Array, held: np.ndarray) -> Array | None:
        """Return a quick guess at `nearest`, or None, which may be where that would not fail."""
        room = self._ends + self._slack - np.einsum("ij,j->i", self._matrix, z)
        z = z.copy()
        found = _mend(
            self._matrix, room, z, self._top, self._discrete, np.where(held, np.inf, prices)
        )
        return z if found else None

    def nearest(self, z: Array, prices: Array, held: np.ndarray) -> Array | None:
        """Return the feasible point with the cheapest changes, by integer programming, or None.

        A change of one unit costs that coordinate's price, and the `held` coordinates do not
        change.
        """
        from scipy.optimize import Bounds, LinearConstraint, milp

        room = self._ends - np.einsum("ij,j->i", self._matrix, z)
        if (room >= -self._slack).all():
            return z
        # HiGHS has a debugging line that no option turns off. Its presolve makes that frequent.
        with without_printf():
            found = milp(
                np.tile(prices, 2),
                constraints=LinearConstraint(np.hstack([self._matrix, -self._matrix]), ub=room),
                integrality=np.tile(self._discrete, 2),
                bounds=Bounds(0, np.append(self._top - z, z) * np.tile(~held, 2)),
                options={"node_limit": _MOST_NODES, "presolve": False},
            )
        if found.x is None:
            return None
        moved = (z + found.x[: len(z)] - found.x[len(z) :]).clip(0, self._top)
        return np.where(self._discrete, np.rint(moved), moved)


def linear_rules(constraints: Constraints, space: Space) -> Linear | None:
    """Return the linear constraints in the lattice's terms, or None if there are none.

    Rows with a variable on a curved or periodic scale are left out, since they are not linear
    there.
    """
    if not constraints:
        return None
    bent = space.warped | space.periodic | (space.log & ~space.integer)
    rows = constraints.linear_rows()
    rows = rows[~rows[:, :-1][:, bent].any(axis=1)]
    origin = np.where(bent, 0, space.low)
    top = np.where(bent, 0, space.high)
    matrix = (rows[:, :-1] * np.where(space.discrete, space.step, top - origin))[:, space.free]
    return (
        Linear(matrix, rows[:, -1] - rows[:, :-1] @ origin, space.lattice) if matrix.size else None
    )
