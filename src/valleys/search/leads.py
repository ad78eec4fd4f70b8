"""Where local searches ended short of the best: the places that may hide a deeper valley."""

import math
from dataclasses import dataclass, field

import numpy as np

from valleys.kernels.compiler import Array
from valleys.search.run import Point, Run
from valleys.search.tune import P

_CAPACITY, _TRAIL = 200, 12


@dataclass
class Lead:
    point: Point
    sigma: float  # the step size that last paid here
    failures: int = 0
    trail: list[Array] = field(default_factory=list)  # the last dips that it has moved through

    def move(self, point: Point, sigma: float) -> None:
        self.point, self.sigma, self.failures = point, sigma, self.failures // 2
        self.trail = [*self.trail[-_TRAIL:], point.x]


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

    def _loneliness(self) -> Array:
        """Each lead's distance to the nearest better point. A funnel's bottom has a large one."""
        from scipy.spatial.distance import cdist

        archive, dim = self._run.archive, self._run.dim
        points = np.array([lead.point.x for lead in self._leads])
        values = np.array([lead.point.f for lead in self._leads])
        distances = cdist(points, np.vstack([points, archive.points.reshape(-1, dim)]))
        distances[np.append(values, archive.values) >= values[:, None]] = math.inf
        return np.minimum(distances.min(axis=1), math.sqrt(dim) / 2)

    def emptiest(self, places: Array) -> Array:
        """The place farthest from every lead and every archived point."""
        from scipy.spatial.distance import cdist

        archived = self._run.archive.points.reshape(-1, self._run.dim)
        visited = np.vstack([archived, *(lead.point.x for lead in self._leads)])
        return places[cdist(places, visited).min(axis=1, initial=math.inf).argmax()]

    def choose(self, wanted: float) -> tuple[Lead, float] | None:
        """A lonely, deep lead that has failed little, and the room that it has around it."""
        self._leads = [lead for lead in self._leads if lead.point.f > wanted]
        if not self._leads:
            return None
        room = self._loneliness()
        gaps = np.array([lead.point.f for lead in self._leads]) - wanted
        failures = np.array([lead.failures for lead in self._leads])
        heights = (gaps + P("fl", 0.05) * np.median(gaps)) ** P("al", 0.7)
        index = int(
            np.nan_to_num(room ** P("rp", 2) / heights / (1 + failures / P("pat", 10))).argmax()
        )
        return self._leads[index], float(room[index])
