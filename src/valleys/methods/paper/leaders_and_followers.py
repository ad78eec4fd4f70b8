"""Leaders and Followers (Gonzalez-Fernandez and Chen, IEEE CEC 2015)."""

import math
from dataclasses import dataclass

import numpy as np

from valleys._arrays import Array
from valleys.kernels.compiler import kernel
from valleys.search.protocol import Search
from valleys.search.run import Run, uniform

_SMALLEST_POPULATION = 10


@dataclass(slots=True)
class Population:
    points: Array
    values: Array

    @property
    def median(self) -> float:
        """An order statistic, so that only comparisons of f matter."""
        return float(np.sort(self.values)[len(self.values) // 2])


def draw_leaders(run: Run) -> Search[Population]:
    size = max(run.dim, _SMALLEST_POPULATION)
    return Population(*(yield from uniform(run, size, with_best=True)))


def follow(
    run: Run, leaders: Population, until: float, patience: float = math.inf
) -> Search[Population]:
    """Run LaF until `until`, or for `patience` evaluations without a merge."""
    size = len(leaders.values)
    while True:
        stalled_at = min(until, run.used + patience)
        bar = leaders.median
        followers = Population(*(yield from uniform(run, size)))
        ahead = int((followers.values < bar).sum())
        while ahead <= size // 2:
            if run.used >= stalled_at:
                return leaders
            draws = run.rng.random((size, run.dim + 2))
            trials = np.empty((size, run.dim))
            _trials(leaders.points, followers.points, draws, trials)
            values = yield trials
            ahead = _select(followers.points, followers.values, draws, trials, values, bar)
        leaders = _merge(run, leaders, followers)
        if run.used >= until:
            return leaders


@kernel
def _trials(leaders: Array, followers: Array, draws: Array, trials: Array) -> None:
    """Write a point between each follower and its mirror image in a leader, cut at the box."""
    size, dim = trials.shape
    for k in range(size):
        leader = int(draws[k, dim] * size)
        follower = int(draws[k, dim + 1] * size)
        for i in range(dim):
            near = followers[follower, i]
            far = 2 * leaders[leader, i] - near
            far = 0.0 if far < 0 else far
            far = 1.0 if far > 1 else far
            trials[k, i] = near + draws[k, i] * (far - near)


@kernel
def _select(
    followers: Array, standing: Array, draws: Array, trials: Array, values: Array, bar: float
) -> int:
    """Let better trials replace their followers, and count the followers below `bar`."""
    size, dim = trials.shape
    for k in range(size):
        follower = int(draws[k, dim + 1] * size)
        if values[k] < standing[follower]:
            standing[follower] = values[k]
            for i in range(dim):
                followers[follower, i] = trials[k, i]
    ahead = 0
    for k in range(size):
        ahead += standing[k] < bar
    return ahead


def _merge(run: Run, leaders: Population, followers: Population) -> Population:
    """Return new leaders: the best of all, and then the winners of binary tournaments."""
    values = np.concatenate([leaders.values, followers.values])
    pool = list(range(len(values)))
    ranked = values.tolist()
    chosen = [pool.pop(int(values.argmin()))]
    for first, second in run.rng.random((len(leaders.values) - 1, 2)).tolist():
        a = int(first * len(pool))
        b = (a + 1 + int(second * (len(pool) - 1))) % len(pool)
        chosen.append(pool.pop(a if ranked[pool[a]] <= ranked[pool[b]] else b))
    return Population(np.vstack([leaders.points, followers.points])[chosen], values[chosen])
