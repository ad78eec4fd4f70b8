"""A wide search that is repelled by the known optima, for a funnel that they overshadow.

The taboo regions follow Ahrari, Deb and Preuss (2017). The step size follows a schedule: if it
adapted, it would shrink into the nearest dip before the funnel's trend could be felt.
"""

import collections
import math

import numpy as np

from valleys._arrays import Array
from valleys.problem.lattice import Lattice
from valleys.search.protocol import Search
from valleys.search.run import Run
from valleys.search.starts import log_uniform

_PLACES = 400  # unevaluated points that measure the free room
_FREE_SHARE = 0.01, 0.5  # of the box, outside the taboo balls
_SIGMAS = 0.3, 0.05
_OVERSAMPLING = 6
# Elites hold on to a narrow valley, but miss a broad trend.
_ELITES = 2
_ELITIST_FROM = 0.08
_FOUND_AGAIN = 0.25  # of a ball's radius
_GROWTH = 1.06  # of the ball of an optimum that has been found again


class RepelledSearch:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._weights: dict[int, float] = collections.defaultdict(lambda: 1.0)  # by valley

    def roam(self, wanted: float) -> Search[tuple[Array, "Taboo"]]:
        """Run an evolution strategy outside taboo balls, and return its last mean and the balls."""
        run = self._run
        archive = self._run.archive
        known = archive.values <= wanted
        taboo = Taboo(
            run.lattice, archive.points[known], archive.labels[known].tolist(), self._weights
        )
        places = run.rng.random((_PLACES, run.dim))
        free = log_uniform(run, *_FREE_SHARE)
        mean = run.rng.choice(taboo.leave_free(places, free))
        population = run.widen(max(int(6 * math.sqrt(run.dim)), 10))
        parents = population // 5
        weights = math.log(parents + 0.5) - np.log(np.arange(1, parents + 1))
        kept = np.empty((0, run.dim))
        kept_values = np.empty(0)
        elites = _ELITES if free > _ELITIST_FROM else 0
        for sigma in np.geomspace(*_SIGMAS, max(40, 6 * run.dim)):
            steps = run.rng.standard_normal((_OVERSAMPLING * population, run.dim))
            points = run.lattice.mirrored(mean + sigma * steps)
            points = points[taboo.intrusion(points).argsort(kind="stable")[:population]]
            values = np.append((yield points), kept_values)
            points = np.vstack([points, kept])
            order = np.lexsort([values, taboo.intrusion(points)])
            mean = np.average(points[order[:parents]], axis=0, weights=weights)
            kept = points[order[:elites]]
            kept_values = values[order[:elites]]
        return mean, taboo


class Taboo:
    """A ball around each optimum. Those that keep being found again have larger ones."""

    def __init__(
        self, lattice: Lattice, centres: Array, labels: list[int], weights: dict[int, float]
    ) -> None:
        self._lattice = lattice
        self._centres = centres
        self._labels = labels
        self._weights = weights
        self._radii = np.array([weights[label] for label in labels])

    def _depths(self, points: Array) -> Array:
        """Return the distances from the centres, in radii."""
        return self._lattice.distances(points, self._centres) / self._radii

    def leave_free(self, places: Array, share: float) -> Array:
        """Size the balls so that this share of the places stays outside. Returns those."""
        room = self._depths(places).min(axis=1)
        cut = np.quantile(room, 1 - share)
        self._radii = self._radii * cut
        return places[room >= cut]

    def intrusion(self, points: Array) -> Array:
        """Return how deep each point lies in a ball, from 0 outside to 1 at a centre."""
        return np.maximum(1 - self._depths(points).min(axis=1), 0)

    def note_end(self, x: Array) -> None:
        """Enlarge the ball of an optimum that a search has come back to."""
        depths = self._depths(x[None])[0]
        if depths.min() < _FOUND_AGAIN:
            self._weights[self._labels[depths.argmin()]] *= _GROWTH
