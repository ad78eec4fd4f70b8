"""The cost of several groups that share some parameters: all their residuals in a row.

A point holds the shared parameters once, and then each group's own. One evaluation calls the model
once for each group whose parameters have changed since the last.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from valleys._arrays import Array, Indices
from valleys.fitting.costs.cost import Cost, DataScales
from valleys.problem.space import Space


class Layout:
    """Where each group's parameters and residuals stand in those of the whole.

    Attributes
    ----------
    shared
        The shared parameters among the model's p.
    own
        The others that are free.
    places
        Shape (groups, p). The place of each group's parameter in a point of the whole.
    rows
        Each group's slice of the residuals.
    """

    def __init__(self, space: Space, shared: Indices, sizes: Sequence[int]) -> None:
        self.shared = shared
        self.own = np.setdiff1d(space.free, shared)
        common = np.setdiff1d(np.arange(space.size), self.own)  # Fixed parameters too.
        self.places = np.empty((len(sizes), space.size), np.intp)
        self.places[:, common] = np.arange(len(common))
        own_places = np.arange(len(sizes) * len(self.own)).reshape(len(sizes), len(self.own))
        self.places[:, self.own] = len(common) + own_places
        ends = np.cumsum(sizes).tolist()
        self.rows = [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]
        bounds = {space.label(i): space.variables[i] for i in common.tolist()}
        for group in range(len(sizes)):
            bounds |= {f"{space.label(i)}[{group}]": space.variables[i] for i in self.own.tolist()}
        self.space = Space(bounds, most=math.inf)

    def joined(self, points: Array) -> Array:
        """Return the point of the whole for a row of each group's, with the last one's shared."""
        x = np.empty(self.space.size)
        x[self.places] = points
        return x


class SumCost(Cost):
    suggests_guesses = True

    def __init__(self, costs: Sequence[Cost], layout: Layout) -> None:
        super().__init__(costs[0])
        self.function = costs[0].function
        self.costs = costs
        self.layout = layout
        self._latest: list[tuple[bytes, Array]] = [(b"", np.empty(0))] * len(costs)

    def _dependencies(self) -> list[Any]:
        return [list(self.costs), self.layout.places]

    def curve(self, x: Array) -> Array:
        parts = []
        for group, own in enumerate(x[self.layout.places]):
            key, residuals = self._latest[group]
            if key != own.tobytes():
                cost = self.costs[group]
                residuals = cost.residuals_of(cost.curve(own)[None])[0]
                self._latest[group] = own.tobytes(), residuals
            parts.append(residuals)
        return np.concatenate(parts)

    def scales(self) -> DataScales | None:
        each = [scales for cost in self.costs if (scales := cost.scales())]
        per_group = max(int(scales.series.max()) for scales in each) + 1
        return DataScales(
            [np.concatenate(one) for one in zip(*(s.predictors for s in each), strict=False)],
            np.concatenate([s.series + per_group * group for group, s in enumerate(each)]),
            float(np.median([scales.height for scales in each])),
            np.concatenate([scales.responses for scales in each]),
        )
