"""Holds someone else's optimiser to a budget and a box, and keeps its score."""

from collections.abc import Callable
from typing import Any

import numpy as np

from valleys._arrays import Array


class Finished(BaseException):
    """Unwinds the optimiser. It is no `Exception`, so that the optimiser does not swallow it."""


class Referee:
    """The objective as the optimiser sees it. Points outside the box cost, but never score."""

    def __init__(self, rows: Callable[[Array], Any], bounds: Array, budget: int, goal: float):
        self._rows = rows
        self._bounds = bounds
        self.budget = budget
        self._goal = goal
        self.nfev = 0
        self.best = np.inf
        self.history: list[tuple[int, float]] = []

    @property
    def finished(self) -> bool:
        return self.nfev >= self.budget or self.best <= self._goal

    def __call__(self, x: Any) -> Any:
        if self.finished:
            raise Finished
        points = np.array(x, dtype=float, ndmin=2)
        values = np.asarray(self._rows(points))
        inside = ((self._bounds[:, 0] <= points) & (points <= self._bounds[:, 1])).all(axis=1)
        paid = min(len(points), self.budget - self.nfev)
        for row in np.flatnonzero((inside & (values < self.best))[:paid]).tolist():
            if values[row] < self.best:
                self.best = float(values[row])
                self.history.append((self.nfev + row + 1, self.best))
        self.nfev += paid
        return float(values[0]) if np.ndim(x) == 1 else values
