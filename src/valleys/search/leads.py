"""Where local searches ended short of the best: the places that may hide a deeper valley."""

import math
from dataclasses import dataclass

import numpy as np

from valleys.search.run import Point, Run
from valleys.search.tune import P

_CAPACITY = 200


@dataclass
class Lead:
    point: Point
    sigma: float  # the step size that last paid here
    failures: int = 0


class Leads:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._leads: list[Lead] = []

    def add(self, point: Point, sigma: float) -> None:
        if point.f < math.inf:
            self._leads.append(Lead(point, sigma))
        if len(self._leads) >= 2 * _CAPACITY:
            loneliest = np.argsort(-self._loneliness(), kind="stable")[:_CAPACITY]
            self._leads = [self._leads[index] for index in loneliest]

    def _loneliness(self) -> np.ndarray:
        """Each lead's distance to the nearest better point. A funnel's bottom has a large one."""
        from scipy.spatial.distance import cdist

        archive, dim = self._run.archive, self._run.dim
        points = np.array([lead.point.x for lead in self._leads])
        values = np.array([lead.point.f for lead in self._leads])
        distances = cdist(points, np.vstack([points, archive.points.reshape(-1, dim)]))
        distances[np.append(values, archive.values) >= values[:, None]] = math.inf
        return np.minimum(distances.min(axis=1), math.sqrt(dim) / 2)

    def choose(self) -> tuple[Lead, float] | None:
        """A lonely, deep lead that has failed little, and the room that it has around it."""
        if not self._leads:
            return None
        room = self._loneliness()
        ranks = np.array([lead.point.f for lead in self._leads]).argsort(kind="stable").argsort()
        failures = np.array([lead.failures for lead in self._leads])
        depth = 1 - P("depth", 0.5) * ranks / len(ranks)
        index = int((room * depth / (1 + failures / P("pat", 6))).argmax())
        return self._leads[index], float(room[index])
