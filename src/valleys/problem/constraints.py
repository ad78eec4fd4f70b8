"""The `constraints` argument, in every accepted form, as values that are ≤ 0 where feasible.

A function, a SciPy constraint or a SciPy dictionary each becomes a `Constraint`, with an entry for
each finite end of each of its values. Calls of these cost no evaluation of the objective.
"""

import math
import warnings
from collections.abc import Iterable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.kernels.differences import combine, stencil
from valleys.problem.outcomes import as_constraints, constraint_columns
from valleys.problem.records import ConstraintValues, Record
from valleys.problem.space import Space

# Of the box, for a difference; and the least box, as a part of x.
_STEP = 2e-8
_LEAST = 1e-3
# A Jacobian is wrong if it is off by this part of its row's largest entry, and by so many times
# what two differences are off from each other.
_WRONG = 1e-3
_DOUBT = 10
_ROUNDING = 1e-14  # of the terms of a sum


def _dense(matrix: Any) -> Array:
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix, float)


class Constraint:
    """Values between `low` and `high`. A plain function's are at most 0."""

    def __init__(self, label: str, given: Any, space: Space, name: str = "") -> None:
        self.label = label
        self._name = name
        self._keys: list[str] = []  # the names of its values, if it returns a mapping
        self._space = space
        item = _from_dictionary(label, given) if isinstance(given, Mapping) else given
        self._plain = callable(item)
        self.matrix = None
        if self._plain:
            item = SimpleNamespace(fun=item, lb=-np.inf, ub=0)
        if not (hasattr(item, "lb") and (hasattr(item, "A") or hasattr(item, "fun"))):
            raise TypeError(
                f"{label}={item!r} is not a constraint; give a function that is ≤ 0 where"
                " feasible, or SciPy's NonlinearConstraint, LinearConstraint or dictionary"
            )
        if hasattr(item, "A"):
            self.matrix = _dense(item.A)
            if self.matrix.shape[1] != space.size:
                raise ValueError(
                    f"{label} has a matrix of shape {item.A.shape}; give it {space.size} columns,"
                    " one for each variable"
                )
        self.low = np.asarray(item.lb, dtype=float)
        self.high = np.asarray(item.ub, dtype=float)
        if not np.all(self.low <= self.high):
            raise ValueError(f"{label} has lb={self.low}, ub={self.high}; give lb ≤ ub")
        # As in SciPy, an equality cannot be kept at every point.
        self._kept = np.asarray(getattr(item, "keep_feasible", False), bool) & (
            self.low < self.high
        )
        self._fun = getattr(item, "fun", None)
        self.guards = bool(self._kept.any())
        self._size = -1
        self._jac = jac if callable(jac := getattr(item, "jac", None)) else None
        self._jac_is_checked = False
        if self.matrix is not None:
            self._lay_out(len(self.matrix))

    def _dependencies(self) -> list[Any]:
        return [self._fun, self.matrix, self.low, self.high, self._kept]

    def _lay_out(self, size: int) -> None:
        """Make an entry for each finite end of each of `size` values, and one for an equality."""
        low, high, kept = (
            np.broadcast_to(part, size) for part in (self.low, self.high, self._kept)
        )
        rows, upper = np.nonzero(np.column_stack([(low > -np.inf) & (low < high), high < np.inf]))
        self._size = size
        self._rows = rows
        self._signs = 2.0 * upper - 1
        self.ends = np.where(upper, high[rows], low[rows])
        self.equal = (low == high)[rows]
        self.guarded = kept[rows]
        stem = self._name or self.label
        labels = [f"{stem}[{row}]" if size > 1 else stem for row in range(size)]
        if self._keys:
            labels = [f"{self._name}.{key}" if self._name else key for key in self._keys]
        self.labels = [labels[row] for row in rows.tolist()]
        self.names = self.labels if self._name or self._keys else [""] * len(rows)

    def _read(self, returned: Any) -> Array:
        """Return what the function has given as flat values, in the order of its first names."""
        source = f"{self.label} returned"
        if not isinstance(returned, Mapping):
            return as_constraints(returned, source)
        values, keys = constraint_columns(returned, 1, source)
        if self._size < 0:
            self._keys = keys
        if keys == self._keys:
            return values.ravel()
        if set(keys) != set(self._keys):
            raise ValueError(
                f"{source} the names {keys} after {self._keys}; return the same at every point"
            )
        return values[0, [keys.index(key) for key in self._keys]]

    def __call__(self, x: Array) -> Array:
        """Return by how much x passes each end."""
        space = self._space
        if self.matrix is not None:
            values = np.einsum("ij,j->i", self.matrix, space.amounts(x))
        else:
            fun: Any = self._fun
            if not self._plain:
                values = self._read(fun(space.amounts(x)))
            elif space.names:
                values = self._read(fun(**space.naming.params(x)))
            else:
                values = self._read(fun(space.naming.shaped(space.amounts(x))))
        if self._size < 0:
            self._lay_out(len(values))
        if len(values) != self._size:
            raise ValueError(
                f"{self.label} returned {len(values)} values after returning {self._size}; return"
                " as many at every point"
            )
        excess = self._signs * (values[self._rows] - self.ends)
        if self.matrix is not None and (space.listed_amounts or space.stepped):
            # No search can step aside from the rounding of 0.1 + 0.2 - 0.3.
            excess[np.abs(excess) <= _ROUNDING * self.term_sizes(x)[self._rows]] = 0
        return excess

    def term_sizes(self, x: Array) -> Array:
        """Return the sum of the sizes of the terms in each row of a linear constraint."""
        assert self.matrix is not None
        return np.abs(self.matrix) @ np.abs(self._space.amounts(x))

    def jacobian(self, x: Array) -> Array:
        """Return a row of derivatives for each entry.

        The constraint's own `jac` is checked once, and differences stand in for a missing or wrong
        one.
        """
        if self._size < 0:
            self(x)
        own = self.matrix if self._jac is None else _dense(self._jac(self._space.amounts(x)))
        if own is None:
            return self._differences(x)
        if own.size != self._size * len(x):
            raise ValueError(
                f"{self.label} has a jac that returned the shape {own.shape}; return"
                f" {(self._size, len(x))}, with a row for each value"
            )
        rows = self._signs[:, None] * own.reshape(self._size, len(x))[self._rows]
        if self._jac is not None and not self._jac_is_checked:
            self._jac_is_checked = True
            return self._checked(rows, x)
        return rows

    def _differences(self, x: Array, step: float = _STEP) -> Array:
        """Return the Jacobian by one-sided differences that stay inside the bounds."""
        space = self._space
        here = self(x)
        is_continuous = ~space.discrete[space.free]
        axes = space.free[is_continuous]
        sizes = np.maximum(
            step * space.stretches(x)[is_continuous], step * _LEAST * np.abs(x[axes])
        )
        offsets = np.where(x[axes] + sizes <= space.high[axes], sizes, -sizes)
        points = stencil(x, np.eye(len(x))[axes], offsets)
        rises = np.reshape([self(point) - here for point in points], (len(axes), len(here)))
        rows = np.zeros((len(here), len(x)))
        rows[:, axes] = combine(rises, (x[axes] + offsets) - x[axes])[0].T
        return rows

    def _checked(self, rows: Array, x: Array) -> Array:
        """Return the given Jacobian if differences bear it out, and else warn and return those."""
        space = self._space
        found = self._differences(x)
        weights = np.zeros(len(x))
        weights[space.free] = space.stretches(x) * ~space.discrete[space.free]
        doubt = _DOUBT * np.abs(self._differences(x, 100 * _STEP) - found)
        errors = (np.abs(np.nan_to_num(rows) - found) - doubt) * weights
        errors -= _WRONG * np.abs(found * weights).max(axis=1, keepdims=True)
        if not errors.max(initial=0) > 0:
            return rows
        row, i = np.unravel_index(errors.argmax(), errors.shape)
        sign = self._signs[row]
        self._jac = None
        warnings.warn(
            f"{self.labels[row]} has a wrong jac: it is {sign * rows[row, i]:.5g} along"
            f" {space.label(int(i))} where a difference gives {sign * found[row, i]:.5g}. The run"
            " goes on with differences; correct it.",
            RuntimeWarning,
            stacklevel=1,
        )
        return found

    def guard(self, x: Array) -> Array:
        """Return the entries that must hold before the objective may be called."""
        return self(x)[self.guarded]


class Constraints(list[Constraint]):
    """All the given constraints. `guards` are those with `keep_feasible`."""

    def __init__(self, given: Any, space: Space) -> None:
        several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        listed = [] if given is None else list(given) if several else [given]
        if _names_constraints(given):
            super().__init__(
                Constraint(f"constraints[{name!r}]", item, space, str(name))
                for name, item in given.items()
            )
        else:
            super().__init__(
                Constraint(f"constraints[{k}]", item, space) for k, item in enumerate(listed)
            )
        self._names: tuple[str, ...] = ()
        self._space = space
        self.guards = [constraint for constraint in self if constraint.guards]
        self._equal: tuple[int, ...] | None = None

    def _dependencies(self) -> list[Any]:
        return list(self)

    def complete(self, record: Record) -> None:
        """Add their values to a record. They may raise where the objective has failed."""
        try:
            if self and record.given is None:
                values = np.concatenate([constraint(record.x) for constraint in self])
                if self._equal is None:
                    equal = np.concatenate([constraint.equal for constraint in self])
                    self._equal = tuple(np.flatnonzero(equal).tolist())
                    names = tuple(name for constraint in self for name in constraint.names)
                    self._names = names if any(names) else ()
                record.given = ConstraintValues(values, self._equal, self._names)
            if self.guards:
                record.guards = self._guarded(record.x)
        except Exception:
            if math.isfinite(record.value):
                raise

    def linear_rows(self) -> Array:
        """Return the linear ones as A·x ≤ b, with b in the last column and the lower ends first.

        Where x holds the index of an amount, a row is linear only if the amounts are evenly spaced.
        The other rows are left out.
        """
        sides = [
            sign * np.column_stack([c.matrix, np.broadcast_to(getattr(c, end), len(c.matrix))])
            for sign, end in ((-1, "low"), (1, "high"))
            for c in self
            if c.matrix is not None
        ]
        rows = np.vstack([np.empty((0, self._space.size + 1)), *sides])
        rows = rows[np.isfinite(rows[:, -1])]
        for index, amounts in self._space.listed_amounts.items():
            steps = np.diff(amounts)
            if np.allclose(steps, steps[:1], rtol=1e-9, atol=0):
                rows[:, -1] -= rows[:, index] * amounts[0]
                rows[:, index] *= steps.mean() if len(steps) else 0
            else:
                rows = rows[rows[:, index] == 0]
        return rows

    def jacobian(self, x: Array) -> Array:
        """Return a row for each value, each equality's other side, and each guard, in turn."""
        blocks = [(constraint, constraint.jacobian(x)) for constraint in self]
        others = [-rows[one.equal] for one, rows in blocks]
        guards = [rows[one.guarded] for one, rows in blocks]
        return np.vstack([*(rows for _, rows in blocks), *others, *guards])

    def barred(self, x: Array) -> Record | None:
        """Return a record in place of an evaluation, if `keep_feasible` forbids one at x."""
        guards = self._guarded(x)
        return None if (guards <= 0).all() else Record(math.nan, x, guards=guards)

    def _guarded(self, x: Array) -> Array:
        return np.concatenate([constraint.guard(x) for constraint in self.guards])

    @property
    def have_equalities(self) -> bool:
        return any((constraint.low == constraint.high).any() for constraint in self)

    @property
    def have_nonlinear_equalities(self) -> bool:
        return any((one.low == one.high).any() and one.matrix is None for one in self)

    @property
    def labels(self) -> list[str]:
        """One for each entry. A constraint that has not been called yet has none."""
        return [label for constraint in self for label in getattr(constraint, "labels", [])]


def _names_constraints(given: Any) -> bool:
    """Tell a mapping of names to constraints from SciPy's dictionary for one."""
    if not isinstance(given, Mapping) or isinstance(given.get("type"), str):
        return False
    return "fun" not in given or not given.keys() <= {"type", "fun", "jac", "args"}


def _from_dictionary(label: str, given: Mapping[str, Any]) -> Any:
    """Convert SciPy's dictionary, which is feasible where ≥ 0, unlike our functions."""
    kind = str(given.get("type")).lower()
    function = given.get("fun")
    args = given.get("args", ())
    if kind not in ("eq", "ineq") or not callable(function):
        raise ValueError(
            f"{label}={dict(given)!r} is not a constraint; give it a 'type' of 'eq' or 'ineq',"
            " and a function as 'fun'"
        )
    args = tuple(args) if isinstance(args, tuple | list) else (args,)
    return SimpleNamespace(
        fun=lambda x: function(x, *args),
        jac=(lambda x: given["jac"](x, *args)) if callable(given.get("jac")) else None,
        lb=0,
        ub=0 if kind == "eq" else np.inf,
    )
