"""Where local searches ended short of the best: the places that may hide a deeper valley."""

import math
from dataclasses import dataclass

import numpy as np

from valleys._arrays import Array
from valleys.search.protocol import Point
from valleys.search.run import Run

_CAPACITY = 200
# Of each, the number that halves a lead's promise for that search.
_DIGS = 15
_STEPPINGS = 3


@dataclass
class Lead:
    point: Point
    sigma: float  # the step size that last paid here
    failures: int = 0
    steppings: int = 0

    def move(self, point: Point, sigma: float) -> None:
        self.point = point
        self.sigma = sigma
        self.failures = self.failures // 2


class Leads:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._leads: list[Lead] = []

    def add(self, point: Point, sigma: float) -> None:
        if point.f < math.inf:
            self._leads.append(Lead(point, sigma))
        if len(self._leads) >= 2 * _CAPACITY:
            loneliest = np.argsort(-self._room(), kind="stable")[:_CAPACITY]
            self._leads = [self._leads[index] for index in loneliest]

    def merge(self, point: Point, sigma: float, width: float) -> None:
        """A dip that is found again keeps its lead, and with it the record of what has failed."""
        for lead in self._leads:
            if self._run.lattice.distance(lead.point.x, point.x) < width:
                lead.point = point if point.f < lead.point.f else lead.point
                return
        self.add(point, sigma)

    def _distances(self, places: Array) -> Array:
        """From each place to the leads, and then to the archived points."""
        archived = self._run.archive.points.reshape(-1, self._run.dim)
        return self._run.lattice.distances(
            places, np.vstack([*(lead.point.x for lead in self._leads), archived])
        )

    def _room(self) -> Array:
        """Each lead's distance to the nearest better point. A funnel's bottom has a large one."""
        values = np.array([lead.point.f for lead in self._leads])
        distances = self._distances(np.array([lead.point.x for lead in self._leads]))
        distances[np.append(values, self._run.archive.values) >= values[:, None]] = math.inf
        return np.minimum(distances.min(axis=1), math.sqrt(self._run.dim) / 2)

    def emptiest(self, places: Array) -> Array:
        """The place farthest from everywhere that a search has ended."""
        return places[self._distances(places).min(axis=1, initial=math.inf).argmax()]

    def choose(self, wanted: float, stepping: bool = False) -> tuple[Lead, float] | None:
        """A lonely, deep lead that has failed little, and the room that it has around it."""
        self._leads = [lead for lead in self._leads if lead.point.f > wanted]
        if not self._leads:
            return None
        room = self._room()
        gaps = np.array([lead.point.f for lead in self._leads]) - wanted
        wear = np.array(
            [
                one.steppings / _STEPPINGS if stepping else one.failures / _DIGS
                for one in self._leads
            ]
        )
        # On the wall of a known bowl the gap grows as the room squared, so such leads score alike.
        promise = room**2 / (gaps + 0.05 * np.median(gaps)) / (1 + wear)
        index = int(np.nan_to_num(promise).argmax())
        return self._leads[index], float(room[index])
