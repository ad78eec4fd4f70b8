"""Which coordinates of the cube are whole numbers or choices, and where their values lie."""

import functools
from dataclasses import dataclass

import numpy as np

from valleys._arrays import Array, Indices


@dataclass
class Lattice:
    counts: Array  # of values; 0 where continuous
    first: Array  # the lowest value on a log scale; 0 where the values are evenly spaced
    unordered: np.ndarray

    def __post_init__(self) -> None:
        self.discrete, self._log = self.counts > 0, self.first > 0
        self._edge = np.where(self._log, self.first - 0.5, 1)
        self._span = np.log1p(np.maximum(self.counts, 1) / self._edge)
        self.has_steps, self.all_steps = bool(self.discrete.any()), bool(self.discrete.all())
        self._cells = np.maximum(self.counts, 1)

    @staticmethod
    def continuous(dim: int) -> "Lattice":
        return Lattice(np.zeros(dim), np.zeros(dim), np.zeros(dim, bool))

    @functools.cached_property
    def grain(self) -> Array:
        """The width of one value's cell, at the middle of each axis. 0 where continuous."""
        middle = 1 / (self._span * self._edge * np.exp(self._span / 2))
        return np.where(self._log, np.minimum(middle, 0.5), 1 / self._cells) * self.discrete

    def index(self, x: Array) -> Array:
        """Each discrete coordinate as the number of its value, from 0. Others stay as they are."""
        along = np.where(self._log, self._edge * np.expm1(x * self._span), x * self.counts)
        return np.where(self.discrete, np.minimum(np.floor(along), self.counts - 1), x)

    def place(self, indices: Array) -> Array:
        """The inverse of `index`."""
        along = np.where(
            self._log,
            np.log1p((indices + 0.5) / self._edge) / self._span,
            (indices + 0.5) / self._cells,
        )
        return np.where(self.discrete, along, indices)

    def snap(self, x: Array) -> Array:
        """Each discrete coordinate at the middle of its cell."""
        return self.place(self.index(x))

    def options(self, x: Array) -> Array:
        """The unordered choices that a point makes, or that each row does."""
        return self.index(x)[..., self.unordered]

    def steps(self, x: Array) -> Array:
        """The points that are one step away along an ordered discrete coordinate."""
        along = np.eye(len(x))[self.discrete & ~self.unordered]
        indices = self.index(x) + np.vstack([along, -along])
        inside = ((indices >= 0) & (indices < self.counts)) | ~self.discrete
        return self.place(indices[inside.all(axis=1)])

    def of(self, axes: Indices) -> "Lattice":
        return Lattice(self.counts[axes], self.first[axes], self.unordered[axes])
