"""The Effective Butterfly Optimizer: the differential-evolution half of EBOwithCMAR."""

import math

import numpy as np
from numpy.typing import NDArray

from valleys._arrays import Array, Indices
from valleys.kernels.compiler import kernel
from valleys.kernels.elementary import exp
from valleys.search.evolution.donors import halfway_inside, other_than
from valleys.search.protocol import Search
from valleys.search.run import Run

_SLOTS = 6
_ARCHIVE_RATIO = 2.6
_F, _CR, _T, _PHI = range(4)
_DRAWS = 7  # per trial, after one for each coordinate


def arcsine_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    first, second = np.arcsin(rng.random((2, *shape)))
    return math.sqrt(math.pi) * (first - second)


def _positive_cauchy(rng: np.random.Generator, centres: Array) -> Array:
    """Draw from Cauchy distributions of scale 0.1, conditioned on being positive, up to 1."""
    lowest = np.arctan(-10 * centres)
    angles = lowest + rng.random(len(centres)) * (math.pi / 2 - lowest)
    return np.minimum(centres + 0.1 * np.tan(angles), 1.0)


def _lehmer_mean(values: Array, weights: Array) -> float:
    """Return Σwy² / Σwy, or 0 where that is undefined."""
    weighted = weights * values
    mean = float((weighted * values).sum() / weighted.sum())
    return mean if math.isfinite(mean) else 0.0


class Butterflies:
    """A population kept sorted, best first, that shrinks linearly to four."""

    def __init__(self, run: Run, points: Array, values: Array) -> None:
        self.run = run
        self.points = points
        self.values = values
        self._first_size = len(values)
        self._archive = np.empty((round(_ARCHIVE_RATIO * len(values)), run.dim))
        self._archived = 0
        self._memory = np.repeat([[0.7], [0.5], [0.1], [0.5]], _SLOTS, axis=1)
        self._slot = 0
        self._criss_cross = 0.5
        self._generations = self._count_generations()
        self._sort()

    def _size_at(self, used: int) -> int:
        return max(4, round(self._first_size - (self._first_size - 4) * used / self.run.budget))

    def _count_generations(self) -> int:
        generations = 1
        used = self._first_size
        while (used := used + self._size_at(used)) < self.run.budget:
            generations += 1
        return generations

    def _sort(self) -> None:
        order = self.values.argsort(kind="stable")
        self.points = self.points[order]
        self.values = self.values[order]

    def replace_worst(self, x: Array, f: float) -> None:
        self.points[-1] = x
        self.values[-1] = f
        self._sort()

    def generation(self, iteration: int) -> Search[None]:
        """Shrink the population, evaluate a trial for each member, and keep the better."""
        run = self.run
        rng = self.run.rng
        size = min(self._size_at(run.used), len(self.values))
        self.points = self.points[:size]
        self.values = self.values[:size]
        self._store(self.points[:0])
        settings = self._draw_settings(size, iteration)
        draws = rng.random((size, run.dim + _DRAWS))
        trials = np.empty((size, run.dim))
        archive = self._archive[: self._archived]
        _trials(self.points, archive, settings, draws, self._criss_cross, trials)
        values = yield trials
        better = np.flatnonzero(values < self.values)
        gains = np.zeros(size)
        gains[better] = np.minimum(self.values[better] - values[better], 1e300 / size)
        self._adapt(settings, gains, better, draws[:, run.dim] < self._criss_cross)
        self._store(self.points[better])
        self.points[better] = trials[better]
        self.values[better] = values[better]
        self._sort()

    def _draw_settings(self, size: int, iteration: int) -> Array:
        """Draw each member's F, CR and T around a slot of the success history."""
        rng = self.run.rng
        settings = self._memory.take((rng.random(size) * _SLOTS).astype(int), axis=1)
        noise = arcsine_noise(rng, (2, size))
        # A terminal slot holds -inf, which the clipping turns into 0.
        settings[_CR] = np.minimum(np.maximum(settings[_CR] + 0.1 * noise[0], 0), 1)
        settings[_T] = np.minimum(np.maximum(settings[_T] + 0.05 * noise[1], 0), 0.5)
        settings[_PHI] = _positive_cauchy(rng, settings[_PHI])
        if self.run.used > self.run.budget / 2:
            settings[_F] = _positive_cauchy(rng, settings[_F])
        elif rng.random() < 0.5:
            settings[_F] = 0.5
        else:
            swing = np.tan(math.tau * iteration * settings[_PHI])
            settings[_F] = (1 + iteration / self._generations * swing) / 2
        return settings

    def _adapt(
        self, settings: Array, gains: Array, better: Indices, crossed: NDArray[np.bool]
    ) -> None:
        """Update the success history, and the chance of each modification, from a generation's
        gains.
        """
        relative = np.where(gains > 0, gains / (np.abs(self.values) + 1e-300), 0)
        users = int(crossed.sum())
        first = relative[crossed].sum() / max(users, 1)
        second = relative[~crossed].sum() / max(len(gains) - users, 1)
        both_paid = 0 < first < math.inf and 0 < second < math.inf
        self._criss_cross = min(max(first / (first + second), 0.1), 0.9) if both_paid else 0.5
        if not len(better):
            return
        means = [_lehmer_mean(row, gains[better]) for row in settings[:, better]]
        memory = self._memory
        slot = self._slot
        memory[_F, slot] = means[_F]
        memory[_CR, slot] = means[_CR] if means[_CR] and memory[_CR, slot] >= 0 else -math.inf
        self._slot = slot = (slot + 1) % _SLOTS  # the program writes these two a slot ahead
        memory[_T, slot] = means[_T] or -math.inf
        memory[_PHI, slot] = means[_PHI]

    def _store(self, parents: Array) -> None:
        capacity = round(_ARCHIVE_RATIO * len(self.values))
        excess = max(0, self._archived + len(parents) - capacity)
        if excess or len(parents):
            draws = self.run.rng.random(excess)
            self._archived = _archive(self._archive, self._archived, parents, draws)


@kernel
def _archive(archive: Array, count: int, parents: Array, draws: Array) -> int:
    """Add the parents, less one random row of the union for each draw. Returns the new count."""
    waiting = len(parents)
    for draw in draws:
        victim = int(draw * (count + waiting))
        if victim < count:
            count -= 1
            for j in range(archive.shape[1]):
                archive[victim, j] = archive[count, j]
        else:
            waiting -= 1
            for j in range(archive.shape[1]):
                parents[victim - count, j] = parents[waiting, j]
    for k in range(waiting):
        for j in range(archive.shape[1]):
            archive[count + k, j] = parents[k, j]
    return count + waiting


@kernel
def _trials(
    points: Array, archive: Array, settings: Array, draws: Array, criss_cross: float, trials: Array
) -> None:
    """Write each butterfly's trial, by the criss-cross or the towards-best modification."""
    size, dim = points.shape
    for i in range(size):
        a = other_than(draws[i, dim + 1], size, i, -1, -1)
        b = other_than(draws[i, dim + 2], size, i, a, -1)
        if draws[i, dim] < criss_cross:
            z = other_than(draws[i, dim + 3], size + len(archive), i, a, b)
            guide = points[a]
            plus = points[b]
            minus = points[z] if z < size else archive[z - size]
        else:
            if size >= 2 * dim:  # the best of `dim` distinct members, by its distribution
                best = 0
                survival = 1 - dim / size
                while survival > draws[i, dim + 4]:
                    best += 1
                    survival *= 1 - dim / (size - best)
            else:
                best = int(draws[i, dim + 4] * max(2.0, np.floor(0.1 * size + 0.5)))
            guide = points[best]
            plus = points[a]
            minus = points[b]
        start = int(draws[i, dim + 5] * dim)
        forced = int(draws[i, dim + 6] * dim)
        f = settings[_F, i]
        cr = settings[_CR, i]
        decay = settings[_T, i] / dim
        for j in range(dim):
            own = points[i, j]
            mutant = halfway_inside(own + f * (guide[j] - own + plus[j] - minus[j]), own)
            offset = j - start if j >= start else j - start + dim
            offset = offset if 2 * offset < dim else dim - 1 - offset
            taken = (draws[i, j] < cr * exp(-decay * offset)) | (j == forced)
            trials[i, j] = mutant if taken else own
