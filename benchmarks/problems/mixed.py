"""Problems of mixed structure: sums of CEC2013 functions, each on its own shuffled variables."""

from collections.abc import Callable

import numpy as np

from valleys.suites import cec2013

# Each part's function and dimension. Tuning used other combinations.
MIXTURES = {
    "A": {2: 2, 12: 5, 14: 2},
    "B": {3: 5, 18: 5, 15: 5},
    "C": {4: 5, 7: 5, 13: 5, 19: 5},
    "D": {6: 10, 23: 5, 9: 5},
    "E": {10: 5, 16: 5, 20: 5, 21: 5, 8: 2},
    "F": {2: 10, 12: 10, 15: 10},
}


def mixture(name: str) -> tuple[Callable, np.ndarray]:
    """The sum, whose lowest value is 0, and its box."""
    sizes = list(MIXTURES[name].values())
    shuffled = np.random.default_rng(0).permutation(sum(sizes))
    blocks = np.split(shuffled, np.cumsum(sizes)[:-1])
    parts = [cec2013(*part) for part in MIXTURES[name].items()]

    def total(rows: np.ndarray) -> np.ndarray:
        return sum(f(rows[:, block]) - f.f_opt for f, block in zip(parts, blocks, strict=True))

    return total, np.tile([-100.0, 100.0], (sum(sizes), 1))
