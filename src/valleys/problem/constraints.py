"""The `constraints` argument, in every accepted form."""

import math
from collections.abc import Iterable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.problem.outcomes import as_constraints
from valleys.problem.records import ConstraintValues, Record
from valleys.problem.space import Space


class Constraint:
    """Values between `low` and `high`. A plain function's are at most 0."""

    def __init__(self, label: str, given: Any, space: Space) -> None:
        self.label, self._space = label, space
        item = _from_dictionary(label, given) if isinstance(given, Mapping) else given
        self._plain, self.matrix = callable(item), None
        if self._plain:
            item = SimpleNamespace(fun=item, lb=-np.inf, ub=0)
        if not (hasattr(item, "lb") and (hasattr(item, "A") or hasattr(item, "fun"))):
            raise TypeError(
                f"{label}={item!r} is not a constraint; give a function that is ≤ 0 where"
                " feasible, or SciPy's NonlinearConstraint, LinearConstraint or dictionary"
            )
        if hasattr(item, "A"):
            self.matrix = np.asarray(
                item.A.toarray() if hasattr(item.A, "toarray") else item.A, float
            )
            if self.matrix.shape[1] != space.size:
                raise ValueError(
                    f"{label} has a matrix of shape {item.A.shape}; give it {space.size} columns,"
                    " one for each variable"
                )
        self.low, self.high = np.asarray(item.lb, dtype=float), np.asarray(item.ub, dtype=float)
        if not np.all(self.low <= self.high):
            raise ValueError(f"{label} has lb={self.low}, ub={self.high}; give lb ≤ ub")
        # As in SciPy, an equality cannot be kept at every point.
        self._kept = np.asarray(getattr(item, "keep_feasible", False), bool) & (
            self.low < self.high
        )
        self._fun, self.guards, self._size = getattr(item, "fun", None), bool(self._kept.any()), -1
        if self.matrix is not None:
            self._lay_out(len(self.matrix))

    def _lay_out(self, size: int) -> None:
        """An entry for each finite end of each value, and one for an equality."""
        low, high, kept = (
            np.broadcast_to(part, size) for part in (self.low, self.high, self._kept)
        )
        rows, upper = np.nonzero(np.column_stack([(low > -np.inf) & (low < high), high < np.inf]))
        self._size, self._rows, self._signs = size, rows, 2.0 * upper - 1
        self.ends, self.equal, self._guarded = (
            np.where(upper, high[rows], low[rows]),
            (low == high)[rows],
            kept[rows],
        )
        self.labels = [self.label + f"[{row}]" * (size > 1) for row in rows.tolist()]

    def __call__(self, x: Array) -> Array:
        if self.matrix is not None:
            values = np.einsum("ij,j->i", self.matrix, x)
        else:
            fun: Any = self._fun
            named = self._plain and self._space.names
            returned = fun(**self._space.naming.params(x)) if named else fun(x.copy())
            values = as_constraints(returned, f"{self.label} returned")
        if self._size < 0:
            self._lay_out(len(values))
        if len(values) != self._size:
            raise ValueError(
                f"{self.label} returned {len(values)} values after returning {self._size}; return"
                " as many at every point"
            )
        return self._signs * (values[self._rows] - self.ends)

    def guard(self, x: Array) -> Array:
        return self(x)[self._guarded]


class Constraints(list[Constraint]):
    def __init__(self, given: Any, space: Space) -> None:
        several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        listed = [] if given is None else list(given) if several else [given]
        super().__init__(
            Constraint(f"constraints[{k}]", item, space) for k, item in enumerate(listed)
        )
        self.guards = [constraint for constraint in self if constraint.guards]
        self._equal: tuple[int, ...] | None = None

    def complete(self, record: Record) -> None:
        """Give it their values. They may fail where the objective has failed."""
        try:
            if self and record.given is None:
                values = np.concatenate([constraint(record.x) for constraint in self])
                if self._equal is None:
                    equal = np.concatenate([constraint.equal for constraint in self])
                    self._equal = tuple(np.flatnonzero(equal).tolist())
                record.given = ConstraintValues(values, self._equal)
            if self.guards:
                record.guards = self._guarded(record.x)
        except Exception:
            if math.isfinite(record.value):
                raise

    def barred(self, x: Array) -> Record | None:
        """A record in place of an evaluation, if a `keep_feasible` constraint forbids one."""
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
        """Their sizes are known once they have been called, which a resumed run may not have."""
        return [label for constraint in self for label in getattr(constraint, "labels", [])]


def _from_dictionary(label: str, given: Mapping[str, Any]) -> Any:
    """SciPy's dictionaries are feasible where ≥ 0, the opposite of our callables."""
    kind, function, args = str(given.get("type")).lower(), given.get("fun"), given.get("args", ())
    if kind not in ("eq", "ineq") or not callable(function):
        raise ValueError(
            f"{label}={dict(given)!r} is not a constraint; give it a 'type' of 'eq' or 'ineq',"
            " and a function as 'fun'"
        )
    args = tuple(args) if isinstance(args, tuple | list) else (args,)
    return SimpleNamespace(fun=lambda x: function(x, *args), lb=0, ub=0 if kind == "eq" else np.inf)
