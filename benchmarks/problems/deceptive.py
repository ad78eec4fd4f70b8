"""Two kinds of small function that mislead a search: concentric ripples, and a narrow well.

The seed places the optimum anywhere in the middle nine tenths of the box. The lowest value is 0.
"""

from collections.abc import Callable

import numpy as np

# Each is a function of the distance from the optimum, with the half-width of its box.
_RIPPLES: dict[str, tuple[Callable[[np.ndarray], np.ndarray], float]] = {
    "cone": (lambda r: 1 - np.cos(2 * np.pi * r) + r / 10, 60),
    "drop": (lambda r: 1 - (1 + np.cos(12 * r)) / (r * r / 2 + 2), 5),
    "fading": (lambda r: 0.5 + (np.sin(r) ** 2 - 0.5) / (1 + r * r / 1000) ** 2, 80),
    "spring": (lambda r: 1 - np.cos(5 * r) + r * r / 10, 5),
    "chirp": (lambda r: 0.5 + (np.sin(r * r) ** 2 - 0.5) / (1 + r * r / 1000) ** 2, 60),
}
# The width of a well, as a part of the box, and how its depth falls off with the distance.
_WELLS: dict[str, tuple[float, Callable[[np.ndarray], np.ndarray]]] = {
    "bell": (0.012, lambda r: np.exp(-r * r / 2)),
    "tailed": (0.004, lambda r: 1 / (1 + r * r)),
    "spike": (0.02, lambda r: np.maximum(1 - r, 0) ** 2),
}
DIMENSIONS = {
    "ripples": {
        f"{name}-{dim}": dim for name in _RIPPLES for dim in (2, 3, 4)[: 3 - (name == "chirp")]
    },
    "wells": {f"{name}-{dim}": dim for name in _WELLS for dim in (2, 3)},
}


def deceptive(
    label: str, seed: int
) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray, float]:
    name, _, dim = label.partition("-")
    rng = np.random.default_rng(seed)
    best = rng.uniform(-0.9, 0.9, int(dim))
    if name in _RIPPLES:
        profile, reach = _RIPPLES[name]
        stretch = np.exp(rng.uniform(-0.3, 0.3, len(best)))

        def ripples(rows: np.ndarray) -> np.ndarray:
            return profile(np.linalg.norm((rows - reach * best) * stretch, axis=-1))

        return ripples, np.array([(-reach, reach)] * len(best), float), 0.0
    width, depth = _WELLS[name]
    broad, width = (
        best - np.sign(best) * rng.uniform(0.5, 0.9, len(best)),
        width * len(best) ** 2 / 2,
    )

    def well(rows: np.ndarray) -> np.ndarray:
        bowl = 1 + ((rows - broad) ** 2).sum(axis=-1)
        return bowl * (1 - depth(np.linalg.norm(rows - best, axis=-1) / width))

    return well, np.array([(-1.0, 1.0)] * len(best)), 0.0
