"""Interchangeable items, such as like sensors, whose order in a point means nothing.

Two points are compared or crossed only after their items have been matched, by the assignment of
least squared distance (Kuhn, 1955).
"""

from dataclasses import dataclass

import numpy as np

from valleys._arrays import Array, Indices


@dataclass(frozen=True)
class Items:
    """`groups` has the cube's axes for each interchangeable array, with a row for each item."""

    groups: tuple[Indices, ...]
    periodic: np.ndarray

    @staticmethod
    def among(places: list[Indices], free: Indices, periodic: np.ndarray) -> "Items | None":
        """Convert places in x to axes of the cube. Returns None if nothing can be swapped."""
        movable = (group[:, np.isin(group[0], free)] for group in places if len(group) > 1)
        groups = tuple(np.searchsorted(free, group) for group in movable if group.size)
        return Items(groups, periodic) if groups else None

    def squared_gaps(self, these: Array, those: Array, axes: Indices) -> Array:
        """Return the squared distance between each two items, whose coordinates are rows."""
        gaps = these[:, None] - those
        gaps -= np.rint(gaps) * self.periodic[axes[0]]
        return np.asarray(np.einsum("ijk,ijk->ij", gaps, gaps))

    def matched(self, x: Array, origin: Array) -> Array:
        """Return x with its items in the order that brings it nearest to `origin`."""
        from scipy.optimize import linear_sum_assignment

        matched = x.copy()
        for axes in self.groups:
            _, order = linear_sum_assignment(self.squared_gaps(origin[axes], x[axes], axes))
            matched[axes] = x[axes[order]]
        return matched

    def sorted(self, points: Array) -> Array:
        """Sort each coordinate over the items, which gives all orders of a point the same row."""
        rows = points.copy()
        for axes in self.groups:
            rows[..., axes] = np.sort(points[..., axes], axis=-2)
        return rows
