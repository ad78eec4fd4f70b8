"""Parameters of differential equations, estimated in a box from simulated data."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from problems.real import compiled, neuron, predator_prey


@compiled
def outbreak(p: np.ndarray) -> np.ndarray:
    """SIR, with the infected counted every third day."""
    s, i, seen = 1 - p[2], p[2], np.empty(40)
    for step in range(480):
        s, i = s - 0.25 * p[0] * s * i, i + 0.25 * (p[0] * s - p[1]) * i
        seen[step // 12] = i
    return seen


@compiled
def reactions(p: np.ndarray) -> np.ndarray:
    """A ⇌ B → C, with B also reacting with itself."""
    a, b, c, seen = 1.0, 0.0, 0.0, np.empty(50)
    for step in range(500):
        forth, on = p[0] * a - p[1] * b, p[2] * b
        a, b, c = a - 0.02 * forth, b + 0.02 * (forth - on - p[3] * b * b), c + 0.02 * on
        seen[step // 20], seen[25 + step // 20] = b, c
    return seen


@compiled
def duffing(p: np.ndarray) -> np.ndarray:
    x, v, seen = 1.0, 0.0, np.empty(60)
    for step in range(600):
        v += 0.025 * (p[3] * np.cos(0.025 * step) - p[0] * v - p[1] * x - p[2] * x**3)
        x += 0.025 * v
        seen[step // 10] = x
    return seen


@compiled
def fermenter(p: np.ndarray) -> np.ndarray:
    """Monod growth with decay."""
    cells, food, seen = p[4], 10.0, np.empty(48)
    for step in range(480):
        growth = p[0] * food / (p[1] + food) * cells
        cells, food = cells + 0.05 * (growth - p[3] * cells), max(food - 0.05 * growth / p[2], 0.0)
        seen[step // 20], seen[24 + step // 20] = cells, food
    return seen


# The model, its true parameters, the noise and the box.
MODELS = {
    "predator-prey": (predator_prey, [1.5, 1, 1, 3, 1, 1], 0.2, [(0.1, 6)] * 4 + [(0.1, 5)] * 2),
    "neuron": (neuron, [0.2, 0.2, 3, -1, 1], 0.2, [(-2, 2), (-2, 2), (0.2, 8), (-3, 3), (-3, 3)]),
    "outbreak": (outbreak, [0.35, 0.11, 2e-4], 0.005, [(0, 2), (0, 1), (0, 0.05)]),
    "reactions": (reactions, [1.4, 0.5, 0.35, 0.9], 0.005, [(0, 10)] * 4),
    "duffing": (duffing, [0.15, 4, 1.5, 0.8], 0.03, [(0, 2), (0, 25), (0, 10), (-3, 3)]),
    "fermenter": (
        fermenter,
        [0.5, 1.2, 0.45, 0.03, 0.05],
        0.05,
        [(0, 2), (0.01, 10), (0.05, 1), (0, 0.3), (0, 1)],
    ),
}


def problem(name: str, seed: int) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray, float]:
    """The residuals, the box, and the sum of squares that a descent from the truth reaches."""
    model, truth, noise, box = MODELS[name]
    clean, box = model(np.array(truth, dtype=float)), np.array(box, dtype=float)
    data = clean + noise * np.random.default_rng(seed).standard_normal(len(clean))
    best = least_squares(lambda p: model(p) - data, truth, bounds=box.T, x_scale="jac", ftol=1e-14)
    return lambda p: model(p) - data, box, 2 * best.cost * (1 + 1e-4)
