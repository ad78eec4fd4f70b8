"""Independent random numbers on workers. Workers import this, so it stays clear of Numba.

Each worker starts with a copy of the objective's generators, all in one state. Left so, the workers
would draw the same numbers, and a mean of their values would seem far more exact than it is.
"""

import random
from collections import defaultdict, deque
from collections.abc import Hashable
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.problem.dependencies import GENERATORS, dependencies

_RUN_LENGTH = 3  # values in a row that two workers have in common
_SHARED_RUNS = 2  # which chance does not explain
_MOST_REMEMBERED = 20_000  # values


def reseed_generators(function: object) -> None:
    """Give fresh entropy to the generators that `function` can reach, and to the global ones."""
    for item in dependencies(function):
        if isinstance(item, GENERATORS):
            _reseed(item)
    np.random.seed()
    random.seed()


def _reseed(generator: Any) -> None:
    if isinstance(generator, random.Random):
        generator.seed()
    elif isinstance(generator, np.random.RandomState):
        kind = getattr(np.random, generator.get_state(legacy=False)["bit_generator"])
        generator.set_state(np.random.RandomState(kind()).get_state(legacy=False))
    else:
        bits = getattr(generator, "bit_generator", generator)
        bits.__setstate__(type(bits)().__getstate__())  # with the seed that `spawn` uses


class RepeatedDraws:
    """Notices workers that draw the same numbers, from a generator that is out of our reach.

    Its evidence is that two workers give the same values in the same order at one point. Noise
    with few possible values does that by chance, but then a worker repeats its own values too.
    """

    def __init__(self) -> None:
        self._values: set[tuple[Hashable, bytes, float]] = set()
        self._latest: dict[tuple[Hashable, bytes], deque[float]] = defaultdict(
            lambda: deque(maxlen=_RUN_LENGTH)
        )
        self._runs: set[tuple[bytes, tuple[float, ...]]] = set()
        self._shared_runs = 0
        self._has_ties = False

    def add(self, worker: Hashable, x: Array, value: float) -> None:
        if len(self._values) > _MOST_REMEMBERED:
            self._values.clear()
            self._latest.clear()
            self._runs.clear()
        point = x.tobytes()
        self._has_ties |= (worker, point, value) in self._values
        self._values.add((worker, point, value))
        latest = self._latest[worker, point]
        latest.append(value)
        if len(latest) == _RUN_LENGTH:
            run = point, tuple(latest)
            self._shared_runs += run in self._runs
            self._runs.add(run)

    def check(self) -> None:
        if self._shared_runs >= _SHARED_RUNS and not self._has_ties:
            raise RuntimeError(
                "the workers repeat each other's random draws, so their mean and its error would be"
                " false. Each has a copy of a generator that valleys cannot reach, such as one in"
                " a library or in compiled code; create that generator without a fixed seed, or"
                " leave workers out"
            )
