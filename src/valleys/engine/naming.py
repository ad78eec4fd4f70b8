"""Points as keyword arguments. Workers import this, so it stays clear of Numba."""

from dataclasses import dataclass
from typing import Any

from valleys._arrays import Array


@dataclass(frozen=True)
class Naming:
    names: tuple[str, ...]  # empty if the variables have none
    whole: tuple[bool, ...]

    def params(self, x: Array) -> dict[str, Any]:
        """A point as keyword arguments, or rows of points as keyword columns."""
        if x.ndim == 2:
            values = [c.astype(int) if w else c for c, w in zip(x.T, self.whole, strict=True)]
        else:
            pairs = zip(x.tolist(), self.whole, strict=True)
            values = [int(value) if w and value == value else value for value, w in pairs]
        return dict(zip(self.names, values, strict=True))
