"""Constraints of every accepted form, as one vector that is feasible where it is ≤ 0."""

from collections.abc import Callable, Iterable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.engine.space import Space
from valleys.engine.values import as_array, as_values
from valleys.search.run import INFEASIBLE


class Constraints:
    def __init__(self, given: Any, space: Space, equality_tolerance: float) -> None:
        several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        listed = [] if given is None else list(given) if several else [given]
        self._space, self._tolerance = space, equality_tolerance
        self._functions = [self._normalise(i, item) for i, item in enumerate(listed)]
        self._count: int | None = None

    def __len__(self) -> int:
        return len(self._functions)

    def __call__(self, x: Array) -> Array:
        limits = np.concatenate([function(x.copy()) for function in self._functions])
        if self._count not in (None, len(limits)):
            raise ValueError(
                f"constraints returned {len(limits)} values after returning {self._count};"
                " return as many at every point"
            )
        self._count = len(limits)
        return limits

    def _normalise(self, index: int, item: Any) -> Callable[[Array], Array]:
        space, label = self._space, f"constraints[{index}]"
        if isinstance(item, Mapping):
            item = _from_dictionary(label, item)

        def checked(returned: Any) -> Array:
            if (values := as_array(returned)) is not None and values.dtype == bool:
                raise TypeError(
                    f"{label} returned {returned!r}; return a number that is ≤ 0 where"
                    " the point is feasible, such as x[0] - 1 in place of x[0] <= 1"
                )
            return as_values(returned if values is None else values, None, f"{label} returned")

        if callable(item):
            return lambda x: checked(item(**space.naming.params(x)) if space.names else item(x))
        if not (hasattr(item, "lb") and (hasattr(item, "A") or hasattr(item, "fun"))):
            raise TypeError(
                f"{label}={item!r} is not a constraint; give a function that is ≤ 0"
                " where feasible, or SciPy's NonlinearConstraint, LinearConstraint or dictionary"
            )
        if hasattr(item, "A") and item.A.shape[1] != space.size:
            raise ValueError(
                f"{label} has a matrix of shape {item.A.shape}; give it"
                f" {space.size} columns, one for each variable"
            )
        low, high = np.asarray(item.lb, dtype=float), np.asarray(item.ub, dtype=float)
        if not np.all(low <= high):
            raise ValueError(f"{label} has lb={low}, ub={high}; give lb ≤ ub")
        slack = np.where(low == high, self._tolerance, 0)
        low, high = low - slack, high + slack

        def between(x: Array) -> Array:
            values = checked(item.A @ x if hasattr(item, "A") else item.fun(x))
            lows, highs = np.broadcast_to(low, values.shape), np.broadcast_to(high, values.shape)
            below, above = lows > -np.inf, highs < np.inf
            return np.concatenate([lows[below] - values[below], values[above] - highs[above]])

        return between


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


def violation(limits: Array) -> Array:
    """The summed excess over the last axis. NaN counts as infinite."""
    return np.where(np.isnan(limits), np.inf, limits.clip(0)).sum(axis=-1)


def merits(values: Array, limits: Array) -> Array:
    """One number that ranks feasible points by value, then the others by violation (Deb, 2000)."""
    excess = violation(limits)
    infeasible = INFEASIBLE * 1e50 * excess.clip(1e-49, 1e100)
    ranked = np.where(excess > 0, infeasible, np.minimum(values, INFEASIBLE / 10))
    return np.where(np.isfinite(values), ranked, np.inf)
