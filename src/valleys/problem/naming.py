"""Points as the objective gets them. Workers import this, so it stays clear of Numba."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from valleys._arrays import Array

Shape = tuple[int, ...]


def labels_of(shapes: Mapping[str, Shape]) -> tuple[str, ...]:
    """Return a label for each number under these names, such as `angle` and `thickness[3]`."""
    return tuple(
        name + "".join(f"[{k}]" for k in index)
        for name, shape in shapes.items()
        for index in np.ndindex(shape)
    )


def with_lists(params: Mapping[str, Any]) -> dict[str, Any]:
    """Return parameters with lists for arrays, so that they can be compared and written as JSON."""
    return {
        name: value.tolist() if isinstance(value, np.ndarray) else value
        for name, value in params.items()
    }


def with_elements(params: Mapping[str, Any]) -> dict[str, Any]:
    """Return parameters with lists for arrays, and with each element under its own label too."""
    entries = with_lists(params)
    for name, value in list(entries.items()):
        if isinstance(value, list):
            block = np.array(value, dtype=object)
            entries |= zip(labels_of({name: block.shape}), block.flat, strict=True)
    return entries


@dataclass(frozen=True)
class Naming:
    """The names and kinds of the variables, which is all that a worker needs of a `Space`.

    Attributes
    ----------
    shapes
        The shape under each name, in order. It is empty if the variables have no names.
    is_integer
        For each coordinate, whether the objective gets it as an int.
    options
        Those of each named choice, by its place in x.
    whole
        The shape in which the objective gets x, if that is one `Array`.
    """

    shapes: dict[str, Shape]
    is_integer: tuple[bool, ...]
    options: dict[int, tuple[Any, ...]]
    whole: Shape | None = None

    @functools.cached_property
    def places(self) -> dict[str, slice]:
        """The coordinates of x that each name stands for."""
        ends = np.cumsum([0, *map(math.prod, self.shapes.values())]).tolist()
        return {name: slice(*ends[k : k + 2]) for k, name in enumerate(self.shapes)}

    @functools.cached_property
    def _kinds(self) -> dict[str, type]:
        """The type of the elements of each array."""
        kinds: dict[str, type] = {}
        for name, place in self.places.items():
            if any(place.start <= index < place.stop for index in self.options):
                kinds[name] = object
            else:
                kinds[name] = int if all(self.is_integer[place]) else float
        return kinds

    def params(self, x: Array) -> dict[str, Any]:
        """Return a point as keyword arguments, or rows of points as keyword columns."""
        return {
            name: self._array(name, x) if shape else self._single(self.places[name].start, x)
            for name, shape in self.shapes.items()
        }

    def shaped(self, x: Array) -> Array:
        """Return an unnamed point, or rows of points, in the shape of their `Array`."""
        return x.reshape(x.shape[:-1] + self.whole) if self.whole else x

    def _single(self, index: int, x: Array) -> Any:
        options = self.options.get(index)
        if x.ndim == 2:
            column: np.ndarray = x[:, index].astype(int) if self.is_integer[index] else x[:, index]
            return column if options is None else _as_column(options)[column]
        value = x.item(index)
        if not self.is_integer[index] or math.isnan(value):  # NaN if nothing was evaluated
            return value
        return int(value) if options is None else options[int(value)]

    def _array(self, name: str, x: Array) -> np.ndarray:
        place = self.places[name]
        kind = self._kinds[name]
        block = x[..., place]
        if kind is float or np.isnan(block).any():
            block = block.copy()
        elif kind is int:
            block = block.astype(int)
        else:
            rows = np.atleast_2d(x)
            block = np.stack([self._single(k, rows) for k in range(place.start, place.stop)], -1)
        return block.reshape(x.shape[:-1] + self.shapes[name])


def _as_column(options: tuple[Any, ...]) -> np.ndarray:
    numeric = all(type(option) in (int, float) for option in options)
    return np.array(options) if numeric else np.fromiter(options, dtype=object, count=len(options))
