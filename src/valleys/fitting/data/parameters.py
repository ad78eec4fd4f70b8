"""A model's parameters: their names, bounds and starts, from whichever of them are given."""

import inspect
import itertools
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys._checks import unknown
from valleys.engine.setup import bounds_for
from valleys.problem.outcomes import as_array
from valleys.problem.points import as_points, by_label
from valleys.problem.space import Space

_POSITIONAL = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD


def names_of(model: Callable[..., Any], x0: Any, bounds: Any) -> tuple[list[str], int]:
    """Return the parameters' names, and how many at the end must be passed by keyword.

    They are those after x in the signature, up to a default that is no number, or as many as x0
    has.
    """
    if hasattr(model, "parameter_names"):
        return list(model.parameter_names), 0
    try:
        function = model.pyfunc if isinstance(model, np.vectorize) else model
        listed = list(inspect.signature(function).parameters.values())
    except ValueError:  # a compiled function
        listed = []
    positional = [p for p in listed if p.kind in _POSITIONAL][1:]
    names = [p.name for p in itertools.takewhile(_could_be_fitted, positional)]
    named = [name for given in (x0, bounds) if isinstance(given, Mapping) for name in given]
    # `functools.partial` turns those behind a fixed one into keywords.
    keywords = [
        p.name
        for p in listed
        if p.kind is p.KEYWORD_ONLY and (p.default is p.empty or p.name in named)
    ]
    count = _count(x0, bounds) - len(keywords)
    if not listed or any(p.kind is p.VAR_POSITIONAL for p in listed):
        names += [f"x{k}" for k in range(len(names), count)] or [
            name for name in dict.fromkeys(named) if name not in names + keywords
        ]
    elif count >= sum(p.default is p.empty for p in positional) and count > 0:
        names = names[:count]
    if not names + keywords:
        raise ValueError(
            "model shows no parameters; write it as model(x, a, b), or give x0 a number for each"
        )
    return names + keywords, len(keywords)


def _could_be_fitted(parameter: inspect.Parameter) -> bool:
    default = parameter.default
    return default is parameter.empty or (
        isinstance(default, numbers.Real) and not isinstance(default, bool)
    )


def refuse_scipys_bounds(bounds: Any) -> None:
    """Refuse bounds for two parameters that also read as SciPy's `(lows, highs)`."""
    if not isinstance(bounds, list | tuple | np.ndarray):
        return
    ends = [as_array(end) for end in bounds]
    if len(ends) != 2 or ends[0] is None or ends[1] is None:
        return
    lows = ends[0].ravel()
    highs = ends[1].ravel()
    if not {len(lows), len(highs)} <= {1, 2} or not np.all(lows < highs):
        return
    is_list_of_tuples = isinstance(bounds, list) and any(type(end) is tuple for end in bounds)
    # [(0, 0), (5, 9)] is far more likely meant for SciPy than to fix a parameter at 0.
    has_equal_ends = any(len(end) == 2 and end[0] == end[1] for end in (lows, highs))
    if is_list_of_tuples and not has_equal_ends:
        return
    as_pairs = [tuple(end.tolist()) if len(end) == 2 else end.item() for end in (lows, highs)]
    if len(lows) == len(highs) == 2 and lows[1] == highs[0]:  # Both readings agree.
        return
    raise ValueError(
        f"bounds={bounds!r} may be SciPy's (lows, highs) or an entry for each parameter. For the"
        f" first, write scipy.optimize.Bounds({lows.tolist()}, {highs.tolist()}); for the second,"
        f" name the parameters, as in {{'a': {as_pairs[0]}, 'b': {as_pairs[1]}}}, or give a list"
        " of (low, high) tuples"
    )


def _count(x0: Any, bounds: Any) -> int:
    if x0 is not None and not isinstance(x0, Mapping) and (start := as_array(x0)) is not None:
        return np.atleast_1d(start).shape[-1]
    if hasattr(bounds, "lb"):
        return size if (size := max(np.size(bounds.lb), np.size(bounds.ub))) > 1 else 0
    return len(bounds) if isinstance(bounds, list | tuple | np.ndarray) else 0


def bounds_by_name(names: list[str], bounds: Any) -> dict[str, Any]:
    """Return every parameter's bounds. A number fixes one, and one not named has no limits."""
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


def bounds_of_function(function: Callable[..., Any], args: int, bounds: Any, x0: Any) -> Any:
    """Complete the bounds of a function's parameters, which follow its first `args` arguments.

    If it takes them by name, one that the bounds leave out has no limits, and a number fixes one.
    """
    try:
        listed = list(inspect.signature(function).parameters.values())[args:]
    except ValueError:  # a compiled function
        listed = []
    is_variadic = any(p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in listed)
    required = [p.name for p in listed if p.default is p.empty and not is_variadic]
    mappings = [given for given in (bounds, x0) if isinstance(given, Mapping)]
    is_by_name = bool(mappings) or len(required) > 1 or (bounds is None and x0 is None)
    named = [name for given in mappings for name in given]
    if not (is_by_name and required + named):
        return bounds_for(bounds, x0, None)
    known = [p.name for p in listed]
    if listed and not is_variadic:
        _check_names("bounds or x0", known, dict.fromkeys(named))
    names = [name for name in dict.fromkeys(known + named) if name in required + named]
    return bounds_by_name(names, bounds)


def starts_in(space: Space, x0: Any) -> Array:
    """Return rows of starting values, with NaN for those that a mapping leaves out."""
    if not (isinstance(x0, Mapping) and space.names):
        return as_points(space, "x0", [] if x0 is None else x0)
    x0 = by_label(space, "x0", x0)
    _check_names("x0", list(space.names), x0)
    filler = dict(zip(space.names, space.nearest(np.zeros(space.size)).tolist(), strict=True))
    row = as_points(space, "x0", filler | dict(x0))
    return np.where([name in x0 for name in space.names], row, np.nan)[: bool(x0)]


def _check_names(argument: str, names: list[str], given: Mapping[str, Any]) -> None:
    for name in given:
        if name not in names:
            raise ValueError(f"{argument} has an {unknown('parameter', name, names)}")
