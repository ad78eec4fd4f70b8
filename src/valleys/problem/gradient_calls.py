"""Calls an objective that comes with its gradient. Workers import this, so no Numba."""

import math
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.problem.naming import Naming
from valleys.problem.outcomes import as_array, as_rows, as_value
from valleys.problem.records import Record

Call = Callable[[Array], Any]


@dataclass(slots=True)
class Pair:
    """A value and its gradient, still unread, since `on_error` must not skip a wrong type."""

    returned: Any
    source: str

    def records(self, x: Array, naming: Naming) -> list[Record]:
        """Check the pair, and return a record for the point or for each row."""
        if type(self.returned) not in (tuple, list) or len(self.returned) != 2:
            raise TypeError(
                f"fun returned {reprlib.repr(self.returned)}; with jac=True it must return the pair"
                " (value, gradient)"
            )
        value, gradient = self.returned
        if x.ndim == 1:
            value = value if type(value) is float else as_value(value)
            record = value if isinstance(value, Record) else Record(value)
            if math.isfinite(record.value):  # a failure needs none
                record.gradient = self._gradient(gradient, x.shape, naming)
            return [record]
        records = [v if isinstance(v, Record) else Record(v) for v in as_rows(value, len(x))]
        for record, row in zip(records, self._gradient(gradient, x.shape, naming), strict=True):
            record.gradient = row
        return records

    def _gradient(self, given: Any, shape: tuple[int, ...], naming: Naming) -> Array:
        """Return a checked copy, since an objective may use one buffer for all its calls."""
        if type(given) is np.ndarray and given.shape == shape and given.dtype.kind == "f":
            return given.astype(float)
        if isinstance(given, Mapping) and naming.shapes:
            return self._by_name(given, shape, naming)
        found = as_array(given)
        if found is None or found.dtype.kind == "b":
            raise TypeError(f"{self.source} {reprlib.repr(given)}; it must be real numbers")
        if naming.whole and found.shape == shape[:-1] + naming.whole:
            found = found.reshape(shape)
        one_way = math.prod(shape) == max(shape)  # then any shape can be read in one way only
        if found.shape != shape and not (one_way and found.size == math.prod(shape)):
            raise ValueError(
                f"{self.source} of shape {found.shape}; it must have the shape {shape}, with a"
                " number for each variable"
            )
        return found.astype(float).reshape(shape)

    def _by_name(self, given: Mapping[str, Any], shape: tuple[int, ...], naming: Naming) -> Array:
        """Arrange a gradient that is given by name. Integer variables may be left out."""
        needed = [
            name for name, place in naming.places.items() if not all(naming.is_integer[place])
        ]
        if not set(needed) <= given.keys() <= naming.shapes.keys():
            raise ValueError(f"{self.source} with the names {list(given)}; give exactly {needed}")
        gradient = np.zeros(shape)
        for name in needed:
            block = gradient[..., naming.places[name]]
            slopes = as_array(given[name])
            if slopes is None or slopes.size not in (block.shape[-1], block.size):
                raise ValueError(
                    f"{self.source} with {name} = {reprlib.repr(given[name])}; give one number"
                    " for each of its variables at each point"
                )
            block[:] = slopes.reshape(-1, block.shape[-1]).squeeze(0 if block.ndim == 1 else ())
        return gradient


def paired(fun: Call, jac: Call | None) -> Call:
    """Return a function that gives a `Pair`. Without a `jac`, `fun` returns both."""
    if jac is None:
        return lambda x: Pair(fun(x), "fun returned a gradient")

    def both(x: Array) -> Pair:
        value = fun(x.copy())
        failed = isinstance(value, float) and not math.isfinite(value)
        return Pair((value, None if failed else jac(x)), "jac returned a gradient")

    return both
