"""Points as keyword arguments. Workers import this, so it stays clear of Numba."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from valleys._arrays import Array


@dataclass(frozen=True)
class Naming:
    """The names and kinds of the variables, which is all that a worker needs of a `Space`."""

    names: tuple[str, ...]  # empty if the variables have none
    is_integer: tuple[bool, ...]
    options: dict[str, tuple[Any, ...]]  # of the named choices

    def params(self, x: Array) -> dict[str, Any]:
        """Return a point as keyword arguments, or rows of points as keyword columns."""
        if x.ndim == 2:
            columns = zip(x.T, self.is_integer, strict=True)
            values = [column.astype(int) if integer else column for column, integer in columns]
        else:
            pairs = zip(x.tolist(), self.is_integer, strict=True)
            # A point is NaN if nothing was evaluated.
            values = [int(v) if integer and not math.isnan(v) else v for v, integer in pairs]
        params: dict[str, Any] = dict(zip(self.names, values, strict=True))
        for name, options in self.options.items():
            if x.ndim == 2:
                params[name] = _as_column(options)[params[name]]
            elif isinstance(params[name], int):
                params[name] = options[params[name]]
        return params


def _as_column(options: tuple[Any, ...]) -> np.ndarray:
    numeric = all(type(option) in (int, float) for option in options)
    return np.array(options) if numeric else np.fromiter(options, dtype=object, count=len(options))
