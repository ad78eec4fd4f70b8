"""A model's parameters: their names, bounds and starts, from whichever of them are given."""

import inspect
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys._checks import unknown
from valleys.problem.outcomes import as_array
from valleys.problem.space import Space

_POSITIONAL = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD


def names_of(model: Callable[..., Any], x0: Any, bounds: Any) -> list[str]:
    """Those after x in the signature, up to a default that is no number, or as many as x0 has."""
    if hasattr(model, "parameter_names"):
        return list(model.parameter_names)
    try:
        listed = list(inspect.signature(model).parameters.values())
    except ValueError:  # a compiled function
        listed = []
    names = []
    for parameter in [p for p in listed if p.kind in _POSITIONAL][1:]:
        default = parameter.default
        if default is not parameter.empty and (
            isinstance(default, bool) or not isinstance(default, numbers.Real)
        ):
            break
        names.append(parameter.name)
    count = _count(x0, bounds)
    if not listed or any(p.kind is p.VAR_POSITIONAL for p in listed):
        named = [name for given in (x0, bounds) if isinstance(given, Mapping) for name in given]
        names += [f"x{k}" for k in range(len(names), count)] or [
            n for n in dict.fromkeys(named) if n not in names
        ]
    elif count >= sum(p.default is p.empty for p in listed if p.kind in _POSITIONAL) - 1 and count:
        names = names[:count]
    if not names:
        raise ValueError(
            "model shows no parameters; write it as model(x, a, b), or give x0 a number for each"
        )
    return names


def _count(x0: Any, bounds: Any) -> int:
    if x0 is not None and not isinstance(x0, Mapping) and (start := as_array(x0)) is not None:
        return np.atleast_1d(start).shape[-1]
    if hasattr(bounds, "lb"):
        return size if (size := max(np.size(bounds.lb), np.size(bounds.ub))) > 1 else 0
    return len(bounds) if isinstance(bounds, list | tuple | np.ndarray) else 0


def bounds_by_name(names: list[str], bounds: Any) -> dict[str, Any]:
    """A plain number fixes a parameter, and one that is not named has no limits."""
    if hasattr(bounds, "lb"):
        bounds = list(
            zip(*np.broadcast_arrays(bounds.lb, bounds.ub, np.empty(len(names)))[:2], strict=True)
        )
    if bounds is not None and not isinstance(bounds, Mapping):
        if not hasattr(bounds, "__len__") or len(bounds) != len(names):
            raise ValueError(
                f"bounds={bounds!r} does not match {names}; give a pair for each, or a mapping"
            )
        bounds = dict(zip(names, bounds, strict=True))
    _check_names("bounds", names, bounds or {})
    given = {name: (bounds or {}).get(name) for name in names}
    return {
        n: (b, b) if isinstance(b, numbers.Real) else (None, None) if b is None else b
        for n, b in given.items()
    }


def starts_in(space: Space, x0: Any) -> Array:
    """Rows of starting values, with NaN for those that a mapping leaves out."""
    if not (isinstance(x0, Mapping) and space.names):
        return space.rows("x0", [] if x0 is None else x0)
    _check_names("x0", list(space.names), x0)
    filler = dict(zip(space.names, space.nearest(np.zeros(space.size)).tolist(), strict=True))
    row = space.rows("x0", filler | dict(x0))
    return np.where([name in x0 for name in space.names], row, np.nan)[: bool(x0)]


def _check_names(argument: str, names: list[str], given: Mapping[str, Any]) -> None:
    for name in given:
        if name not in names:
            raise ValueError(f"{argument} has an {unknown('parameter', name, names)}")
