"""Problems with unordered choices, drawn anew for each seed. The lowest value of each is 0."""

from collections.abc import Callable

import numpy as np

# The number of options of each choice, and of continuous variables in [−5, 5].
SIZES = {
    "separate": ([5, 5, 5], 3),
    "interacting": ([4, 4, 4, 4], 3),
    "moving optimum": ([6, 4], 4),
    "many options": ([40], 3),
    "many and moving": ([30], 2),
    "rotating valley": ([5, 5], 4),
    "rugged": ([5, 4], 2),
    "chain": ([3] * 8, 2),
}


def problem(name: str, seed: int) -> Callable[[np.ndarray, np.ndarray], float]:
    """A function of the options' indices and of the continuous variables."""
    (counts, dim), rng = SIZES[name], np.random.default_rng(seed)
    best = [rng.integers(count) for count in counts]
    costs = [
        rng.uniform(0.2, 3, count) * (np.arange(count) != k)
        for count, k in zip(counts, best, strict=True)
    ]
    pairs = [rng.uniform(0, 3, counts[k : k + 2]) for k in range(len(counts) - 1)]
    for k, table in enumerate(pairs):
        table[best[k], best[k + 1]] = 0
    moves = {
        "moving optimum": 1.5,
        "many and moving": 3,
        "rotating valley": 0.7,
        "rugged": 0.5,
    }.get(name, 0)
    centre, shifts = (
        rng.uniform(-1.5, 1.5, dim),
        [rng.uniform(-moves, moves, (count, dim)) for count in counts],
    )
    turns = [np.linalg.qr(rng.normal(size=(dim, dim)))[0] for _ in range(counts[0])]

    def value(options: np.ndarray, x: np.ndarray) -> float:
        z = x - centre - sum(shift[k] for shift, k in zip(shifts, options, strict=True))
        total = sum(cost[k] for cost, k in zip(costs, options, strict=True))
        if name in ("interacting", "chain"):
            total = total / 4 + sum(
                table[options[k], options[k + 1]] for k, table in enumerate(pairs)
            )
        if name == "rotating valley":
            return float(total + np.logspace(0, 2, dim) @ (z @ turns[options[0]]) ** 2)
        return float(total + z @ z + (name == "rugged") * np.sum(1 - np.cos(2 * np.pi * z)))

    return value
