"""Points of a lattice that keep the linear constraints: spread evenly, or best by some score."""

import math
from collections.abc import Callable

import numpy as np

from valleys._arrays import Array, Indices
from valleys.problem.lattice import Lattice
from valleys.problem.linear import Linear
from valleys.search.models.history import History
from valleys.search.models.posterior import Posterior

_UNIFORM = 250  # candidates anywhere in the box
_NEAR = 200  # candidates near the best points
_PARENTS = 4  # those best points
_GENERATIONS = 10  # of the evolution that refines the candidates
_BROOD = 70  # its trials in a generation
_ELITE = 10  # its survivors
_CROSSED = 0.4  # of a brood; the others are mutants
_DECADES = 3  # over which the sizes of mutations spread at first; two more by the end
SAME_SPOT = 1e-9
_UNMENDED = 1  # points; one off an equality shows the size that its tolerance is a part of
_MENDINGS = 8  # that all give old points show that the feasible ones are used up, or nearly
FORBIDDEN = 1e12  # taken off the score of a candidate that breaks a linear constraint


class Candidates:
    """Finds points to propose. With `repeats`, an old point may be proposed again."""

    def __init__(
        self, lattice: Lattice, rng: np.random.Generator, linear: Linear | None, repeats: bool
    ) -> None:
        self._lattice = lattice
        self._rng = rng
        self._linear = linear
        self._repeats = repeats
        self._dim = len(lattice.counts)
        self._design: list[Array] = []
        self._direction = np.log(np.arange(self._dim) + math.pi)

    def space_filling(self, history: History, chosen: list[Array], size: int) -> Array:
        """Return the next row of a Latin hypercube, mended to keep any linear constraints."""
        for attempt in range(_UNIFORM):
            if not self._design:
                strata = self._rng.random((size, self._dim)).argsort(axis=0)
                self._design = list((strata + self._rng.random(strata.shape)) / size)
            x = self._lattice.snap(self._design.pop())
            if len(history) + len(chosen) >= _UNMENDED and attempt < _MENDINGS:
                x = self._mended(x)
            if self._are_new(x[None], history, chosen)[0]:
                break
        return x

    def _mended(self, x: Array) -> Array:
        """Return the nearest point that keeps the linear constraints."""
        if self._linear is None:
            return x
        z = self._linear.towards(self._lattice.index(x)[None])[0]
        ones = np.ones(self._dim)
        exact = self._linear.nearest(z, ones, held=ones < 0)
        return self._lattice.place(z if exact is None else exact)

    def _are_new(self, candidates: Array, history: History, chosen: list[Array]) -> np.ndarray:
        """Tell which candidates are neither in the history nor already chosen."""
        old = np.vstack([self._lattice.snap(history.points), *chosen])
        if self._repeats or not len(old):
            return np.ones(len(candidates), bool)
        # Equal points are equal along any direction, which saves comparing all pairs.
        taken = np.sort(old @ self._direction)
        places = candidates @ self._direction
        above = taken.searchsorted(places).clip(0, len(taken) - 1)
        return np.minimum(abs(taken[above] - places), abs(taken[above - 1] - places)) > SAME_SPOT

    def best(
        self,
        model: Posterior,
        score: Callable[[Array], Array],
        history: History | None,
        chosen: list[Array],
    ) -> Array:
        """Maximise a score over the model's box, by a short differential evolution."""
        rng = self._rng
        lattice = self._lattice
        sides = model.high - model.low

        def scored(points: Array) -> tuple[Array, Array]:
            points = lattice.snap(points.clip(model.low, model.high))
            excess: Array | float = 0.0
            if self._linear is not None:
                z = self._linear.towards(lattice.index(points))
                points = lattice.place(z)
                excess = self._linear.excess(z)
            scores = np.nan_to_num(score(points), nan=-1e300) - FORBIDDEN * np.sign(excess) * (
                1 + excess
            )
            if history is None:
                return points, scores
            return points, np.where(self._are_new(points, history, chosen), scores, -np.inf)

        ranked = model.points[np.lexsort((model.means, ~model.feasible))][:_PARENTS]
        near = self._mutants(ranked[rng.integers(len(ranked), size=_NEAR)], sides, _DECADES)
        uniform = model.low + sides * rng.random((_UNIFORM, self._dim))
        points, scores = scored(np.vstack([uniform, near, ranked]))
        for generation in range(_GENERATIONS):
            best = self._elite(points, scores)
            points = points[best]
            scores = scores[best]
            parents = points[(len(points) * rng.random(_BROOD) ** 2).astype(int)]
            a, b = points[rng.integers(len(points), size=(2, _BROOD))]
            crossed = parents + rng.random((_BROOD, 1)) * (a - b) * ~lattice.unordered
            mutants = self._mutants(parents, sides, _DECADES + 2 * generation / _GENERATIONS)
            brood, more = scored(np.where(rng.random((_BROOD, 1)) < _CROSSED, crossed, mutants))
            points = np.vstack([points, brood])
            scores = np.append(scores, more)
        x = self._mended(points[scores.argmax()])
        if history is None or self._are_new(x[None], history, chosen)[0]:
            return x
        return self.space_filling(history, chosen, _BROOD)

    def _elite(self, points: Array, scores: Array) -> Indices:
        """Return the best rows, and the best of other discrete settings, which need more time."""
        order = np.unique(-scores, return_index=True)[1]
        if self._lattice.all_steps or not self._lattice.has_steps:
            return order[:_ELITE]
        settings = (
            points[order][:, self._lattice.discrete] @ self._direction[self._lattice.discrete]
        )
        leaders = np.sort(np.unique(settings, return_index=True)[1])[:_ELITE]
        return order[np.union1d(leaders, np.arange(min(_ELITE // 2, len(order))))]

    def _mutants(self, parents: Array, sides: Array, decades: float) -> Array:
        """Move each parent along some axes, by steps whose sizes span so many decades."""
        rng = self._rng
        lattice = self._lattice
        shape = parents.shape
        sizes = 0.4 * sides * 10 ** (-decades * rng.random((len(parents), 1)))
        steps = (
            sizes
            * rng.standard_normal(shape)
            * (rng.random(shape) < rng.uniform(0.3, 1.5, (len(parents), 1)))
        )
        jumps = rng.random(shape) < 0.6 / max(lattice.discrete.sum(), 2)
        moved = parents + steps + jumps * lattice.grain * np.sign(rng.standard_normal(shape))
        return np.where(lattice.unordered, np.where(jumps, rng.random(shape), parents), moved)
