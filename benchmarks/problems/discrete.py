"""Whole numbers with and without constraints, drawn anew for each seed.

Each is the arguments of `minimize`, and its lowest value.
"""

import numpy as np
from scipy.optimize import LinearConstraint, milp

from problems.constrained import CONSTRAINED
from valleys import Integer

DIMENSIONS = {"half whole": 6, "half whole, limited": 6, "knapsack": 16, "pressure vessel": 4}


def problem(name: str, seed: int) -> tuple[dict, float]:
    rng = np.random.default_rng(seed)
    if name == "pressure vessel":
        fun, bounds, limits, best = CONSTRAINED[name]
        return {"fun": lambda x: fun(x) / best, "bounds": bounds, "constraints": limits}, 1.0
    if name == "knapsack":
        weights = rng.integers(5, 60, (2, 16))
        worth = (weights.sum(axis=0) + rng.integers(0, 20, 16)) / 100
        capacity = LinearConstraint(weights, ub=weights.sum(axis=1))
        best = milp(-worth, constraints=capacity, integrality=1, bounds=(0, 3)).fun
        bounds = [Integer(0, 3)] * 16
        return {"fun": lambda x: -worth @ x, "bounds": bounds, "constraints": capacity}, best
    centre = np.append(rng.integers(-30, 30, 3), rng.uniform(-30, 30, 3))
    turn, pull = np.linalg.qr(rng.normal(size=(6, 6)))[0], rng.normal(size=6) * ("limited" in name)

    def fun(x: np.ndarray) -> float:
        return np.logspace(-2, 0, 6) @ (turn @ (x - centre)) ** 2 - pull @ (x - centre)

    def limit(x: np.ndarray) -> float:
        return pull @ (x - centre) + 0.01 * (x - centre) @ (x - centre)

    bounds = [Integer(-50, 50)] * 3 + [(-50, 50)] * 3
    return {"fun": fun, "bounds": bounds, "constraints": [limit] * ("limited" in name)}, 0.0
