"""Points as keyword arguments. Workers import this, so it stays clear of Numba."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from valleys._arrays import Array


@dataclass(frozen=True)
class Naming:
    names: tuple[str, ...]  # empty if the variables have none
    whole: tuple[bool, ...]
    options: dict[str, tuple[Any, ...]]  # of the named choices

    def params(self, x: Array) -> dict[str, Any]:
        """A point as keyword arguments, or rows of points as keyword columns."""
        if x.ndim == 2:
            values = [c.astype(int) if w else c for c, w in zip(x.T, self.whole, strict=True)]
        else:
            pairs = zip(x.tolist(), self.whole, strict=True)
            values = [int(value) if w and value == value else value for value, w in pairs]
        params: dict[str, Any] = dict(zip(self.names, values, strict=True))
        for name, options in self.options.items():
            if x.ndim == 2:
                params[name] = _as_column(options)[params[name]]
            elif isinstance(params[name], int):  # and not NaN, as when nothing was evaluated
                params[name] = options[params[name]]
        return params


def _as_column(options: tuple[Any, ...]) -> np.ndarray:
    numeric = all(type(option) in (int, float) for option in options)
    return np.array(options) if numeric else np.fromiter(options, dtype=object, count=len(options))
