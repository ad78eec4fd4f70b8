"""Partition crossover (Whitley, Hains and Howe, 2009), where each variable has few neighbours.

A strong perturbation leads to another minimum, which is better in some regions and worse in most.
The gradient, integrated along the line between the two, tells each region's part of the difference.
So one descent tries many hops at once, and only those that gain are kept.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from valleys._arrays import Array
from valleys.search.hopping import tuning
from valleys.search.hopping.neighbours import Neighbours
from valleys.search.hopping.perturbations import Perturbation
from valleys.search.protocol import Point, Search, observe
from valleys.search.run import Run
from valleys.search.starts import log_uniform

Pattern = Callable[[Run, Neighbours], Array]  # a step of about 1 at most, for each variable
# From a start, until a count and after a perturbation of a size; to where the descent ends.
Descend = Callable[[Array, int, float], Search[tuple[Point, bool]]]


def waves(run: Run, neighbours: Neighbours) -> Array:
    """Return a smooth random step, in which neighbours move alike."""
    steps = run.rng.standard_normal(run.dim)
    for _ in range(int(log_uniform(run, 1, tuning.CROSS_SMOOTHINGS))):
        steps = neighbours.mean(steps)
    return steps / (2 * math.sqrt(steps @ steps / run.dim))


def patches(run: Run, neighbours: Neighbours) -> Array:
    """Return a random step in which each patch of neighbours moves as one."""
    labels = neighbours.patches(run.rng, int(log_uniform(run, 1, tuning.CROSS_PATCH)))
    shifts = run.rng.uniform(0.5, 1, run.dim) * run.rng.choice([-1, 1], run.dim)
    return np.where(labels < 0, 0, shifts[labels])


class Crossing(Perturbation):
    """A perturbation that keeps only those regions of a second minimum that gain."""

    def __init__(
        self,
        neighbours: Neighbours,
        descend: Descend,
        level: Callable[[Point], float],
        pattern: Pattern,
    ) -> None:
        super().__init__(
            len(neighbours), bold=True, length=tuning.CROSS_DESCENT, favour=tuning.CROSS_FAVOUR
        )
        self._neighbours = neighbours
        self._pattern = pattern
        self._descend = descend
        self._level = level
        self.size = tuning.CROSS_FIRST
        self.gain = tuning.CROSS_HOPS * self.gain
        self.most_gain = tuning.CROSS_HOPS * self.most_gain
        self._jitter = tuning.CROSS_JITTER

    def apply(self, run: Run, here: Point, size: float, step_length: float) -> Search[Array | None]:
        """Return the offspring, or None if no region gains."""
        lattice = run.lattice
        level = self._level(here)
        steps = size * self._pattern(run, self._neighbours) * run.likely_sides
        start = lattice.wrapped(lattice.mirrored(here.x + steps))
        until = run.used + tuning.CROSS_DESCENT * run.workers
        other, _ = yield from self._descend(start, until, size)
        offsets = lattice.offsets(other.x, here.x)
        distinct = level < abs(other.f - here.f) < math.inf
        # The participation ratio: about the part of the variables that have changed.
        changed = np.abs(offsets).sum() ** 2 / (offsets @ offsets) / run.dim if distinct else 0
        grows = changed < tuning.CROSS_CHANGED and other.f < math.inf
        self._resize(math.exp(tuning.PERTURB_RATE if grows else -tuning.PERTURB_RATE))
        if not distinct or (rises := (yield from _rises(run, here.x, offsets))) is None:
            return None
        regions = self._neighbours.watershed(np.abs(offsets), run.rng.uniform(*tuning.CROSS_DIPS))
        kept = (np.bincount(regions, rises) < -level)[regions]
        return lattice.wrapped(lattice.inside(here.x + offsets * kept)) if kept.any() else None

    def _steering(self, escaped: bool) -> float:
        return 1.0  # `apply` has done that, since most of its hops are meant to come to nothing


@functools.cache
def _quadrature() -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(tuning.CROSS_NODES)


def _rises(run: Run, start: Array, offsets: Array) -> Search[Array | None]:
    """Return each variable's part of the change of value along a line, by Gauss's quadrature."""
    assert run.gradients is not None
    nodes, weights = _quadrature()
    seen = yield from observe(run.lattice.inside(start + np.outer((1 + nodes) / 2, offsets)))
    gradients = run.gradients.along(seen.rows)
    return weights @ gradients * offsets / 2 if np.isfinite(gradients).all() else None
