"""The axes of the cube: which are whole numbers, choices or periodic, and what follows from that.

A periodic axis has no faces. A search may go past its ends, and x + 1 is the same point as x.
"""

import functools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from valleys._arrays import Array, Indices
from valleys.problem.items import Items


@dataclass
class Lattice:
    """The geometry of the unit cube. Every method takes one point, or rows of them."""

    counts: Array  # of values; 0 where continuous
    first: Array  # the lowest value on a log scale; 0 where the values are evenly spaced
    unordered: np.ndarray
    periodic: np.ndarray
    items: Items | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self.discrete = self.counts > 0
        self._log = self.first > 0
        self._edge = np.where(self._log, self.first - 0.5, 1)
        self._span = np.log1p(np.maximum(self.counts, 1) / self._edge)
        self.has_steps = bool(self.discrete.any())
        self.all_steps = bool(self.discrete.all())
        self._cells = np.maximum(self.counts, 1)
        self.continuous_axes = np.flatnonzero(~self.discrete)
        self.has_seams = bool(self.periodic.any())
        self.faces = np.where(self.periodic, [[-np.inf], [np.inf]], [[0.0], [1.0]])

    @staticmethod
    def continuous(dim: int) -> "Lattice":
        return Lattice(np.zeros(dim), np.zeros(dim), np.zeros(dim, bool), np.zeros(dim, bool))

    @functools.cached_property
    def grain(self) -> Array:
        """The width of one value's cell, at the middle of each axis. 0 where continuous."""
        middle = 1 / (self._span * self._edge * np.exp(self._span / 2))
        return np.where(self._log, np.minimum(middle, 0.5), 1 / self._cells) * self.discrete

    def index(self, x: Array) -> Array:
        """Replace each discrete coordinate by the number of its value, counted from 0."""
        along = np.where(self._log, self._edge * np.expm1(x * self._span), x * self.counts)
        return np.where(self.discrete, np.minimum(np.floor(along), self.counts - 1), x)

    def place(self, indices: Array) -> Array:
        """Undo `index`, putting each discrete coordinate at the middle of its cell."""
        along = np.where(
            self._log,
            np.log1p((indices + 0.5) / self._edge) / self._span,
            (indices + 0.5) / self._cells,
        )
        return np.where(self.discrete, along, indices)

    def snap(self, x: Array) -> Array:
        """Move each discrete coordinate to the middle of its cell."""
        return self.place(self.index(x))

    def options(self, x: Array) -> Array:
        """Return the indices of the unordered choices that a point makes."""
        return self.index(x)[..., self.unordered]

    def steps(self, x: Array) -> Array:
        """Return the points that are one step from x along an ordered discrete axis."""
        along = np.eye(len(x))[self.discrete & ~self.unordered]
        indices = self.index(x) + np.vstack([along, -along])
        inside = ((indices >= 0) & (indices < self.counts)) | ~self.discrete
        return self.place(indices[inside.all(axis=1)])

    def inside(self, x: Array) -> Array:
        """Clip to the faces of the cube."""
        return x.clip(*self.faces) if self.has_seams else x.clip(0, 1)

    def mirrored(self, x: Array) -> Array:
        """Reflect at the faces of the cube, as often as it takes."""
        folded = np.abs(x - 2 * np.rint(x / 2))
        return np.where(self.periodic, x, folded) if self.has_seams else folded

    def wrapped(self, x: Array) -> Array:
        """Bring the periodic coordinates into [0, 1)."""
        # Twice, since a tiny negative number leaves a remainder of 1.
        return np.where(self.periodic, x % 1 % 1, x) if self.has_seams else x

    def pressed(self, x: Array, gradient: Array, axes: Indices | slice) -> np.ndarray:
        """Tell which of these axes the gradient along them holds against a face."""
        low, high = self.faces[:, axes]
        return ((x[axes] <= low) & (gradient > 0)) | ((x[axes] >= high) & (gradient < 0))

    def offsets(self, x: Array, origin: Array) -> Array:
        """Return x − origin by the shortest way, which may lead through a seam."""
        gaps = x - origin
        return gaps - np.rint(gaps) * self.periodic if self.has_seams else gaps

    def matched(self, x: Array, origin: Array) -> Array:
        """Return one point with any interchangeable items in the order nearest to `origin`."""
        return self.items.matched(x, origin) if self.items else x

    def distance(self, a: Array, b: Array) -> float:
        return math.hypot(*self.offsets(a, b)) if self.has_seams else math.dist(a, b)

    def distances(self, these: Array, those: Array) -> Array:
        """Return the distance from each row of `these` to each row of `those`."""
        from scipy.spatial.distance import cdist

        if not self.has_seams:
            return cdist(these, those)
        rows = [np.linalg.norm(self.offsets(those, x), axis=1) for x in these]
        return np.reshape(rows, (len(these), len(those)))

    def tree(self, points: Array) -> Any:
        """Build SciPy's `KDTree`, for the nearest neighbours of `wrapped` points."""
        from scipy.spatial import KDTree

        return KDTree(self.wrapped(points), boxsize=1.0 * self.periodic if self.has_seams else None)

    def of(self, axes: Indices) -> "Lattice":
        """Return the lattice of some of the axes."""
        parts = self.counts, self.first, self.unordered, self.periodic
        return Lattice(*(part[axes] for part in parts))
