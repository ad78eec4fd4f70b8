"""Where local searches ended short of the best: the places that may hide a deeper valley."""

import math
from dataclasses import dataclass

import numpy as np

from valleys._arrays import Array
from valleys.search.protocol import Point
from valleys.search.run import Run

_CAPACITY = 200
# Of each, the number that halves a candidate's promise for that search.
_DIGS = 15
_STEPPINGS = 3


@dataclass
class Candidate:
    """The end of a local search, with what has been tried around it."""

    point: Point
    sigma: float  # the step size that last paid here
    failures: int = 0
    steppings: int = 0

    def move(self, point: Point, sigma: float) -> None:
        self.point = point
        self.sigma = sigma
        self.failures = self.failures // 2


class Candidates:
    """A bounded list of them, which keeps those farthest from any better point."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._candidates: list[Candidate] = []

    def add(self, point: Point, sigma: float) -> None:
        if point.f < math.inf:
            self._candidates.append(Candidate(point, sigma))
        if len(self._candidates) >= 2 * _CAPACITY:
            loneliest = np.argsort(-self._room(), kind="stable")[:_CAPACITY]
            self._candidates = [self._candidates[index] for index in loneliest]

    def merge(self, point: Point, sigma: float, width: float) -> None:
        """Add a point, unless a candidate within `width` can stand for it and keep its record."""
        for candidate in self._candidates:
            if self._run.lattice.distance(candidate.point.x, point.x) < width:
                candidate.point = point if point.f < candidate.point.f else candidate.point
                return
        self.add(point, sigma)

    def _distances(self, places: Array) -> Array:
        """Return the distances from each place to the candidates and the archived points."""
        archived = self._run.archive.points.reshape(-1, self._run.dim)
        return self._run.lattice.distances(
            places, np.vstack([*(candidate.point.x for candidate in self._candidates), archived])
        )

    def _room(self) -> Array:
        """Return each candidate's distance to the nearest better point."""
        values = np.array([candidate.point.f for candidate in self._candidates])
        distances = self._distances(np.array([candidate.point.x for candidate in self._candidates]))
        distances[np.append(values, self._run.archive.values) >= values[:, None]] = math.inf
        return np.minimum(distances.min(axis=1), math.sqrt(self._run.dim) / 2)

    def emptiest(self, places: Array) -> Array:
        """Return the place that is farthest from everywhere that a search has ended."""
        return places[self._distances(places).min(axis=1, initial=math.inf).argmax()]

    def choose(self, wanted: float, stepping: bool = False) -> tuple[Candidate, float] | None:
        """Return an isolated, deep candidate that has failed little, and the room around it."""
        self._candidates = [
            candidate for candidate in self._candidates if candidate.point.f > wanted
        ]
        if not self._candidates:
            return None
        room = self._room()
        gaps = np.array([candidate.point.f for candidate in self._candidates]) - wanted
        wear = np.array(
            [
                one.steppings / _STEPPINGS if stepping else one.failures / _DIGS
                for one in self._candidates
            ]
        )
        # On the wall of a known bowl the gap grows as the room squared, so all there score alike.
        promise = room**2 / (gaps + 0.05 * np.median(gaps)) / (1 + wear)
        index = int(np.nan_to_num(promise).argmax())
        return self._candidates[index], float(room[index])
