"""Values of limited precision, with no hint. Each cell is the median true error of 15 runs.

python benchmarks/run.py precision
"""

import zlib
from collections.abc import Callable

import numpy as np
import pandas as pd
import revision
from problems.classic import rosenbrock
from scipy.integrate import solve_ivp
from stored import FIRST_SEED, keep

import valleys

SEEDS = range(FIRST_SEED, FIRST_SEED + 15)


def jitter(x: np.ndarray) -> float:
    """Between −1 and 1, and the same at the same point."""
    return zlib.crc32(x.tobytes()) / 2**31 - 1


SPOILERS = {
    "exact": lambda f, x: f(x),
    "jitter of 1e-8": lambda f, x: f(x) * (1 + 1e-8 * jitter(x)),
    "jitter of 1e-6": lambda f, x: f(x) * (1 + 1e-6 * jitter(x)),
    "six digits": lambda f, x: float(f"{f(x):.6g}"),
    "six decimals": lambda f, x: float(f"{f(x):.6f}"),
    "float32": lambda f, x: float(f(x.astype(np.float32))),
}


def rosenbrock_error(spoil: Callable, dim: int, seed: int) -> float:
    box = np.random.default_rng(seed).uniform(-1, 1, (dim, 1)) + np.array([-3, 3])
    return rosenbrock(
        valleys.minimize(lambda x: spoil(rosenbrock, x), box, budget=100 * dim, seed=seed).x
    )


def oscillator(p: np.ndarray, **tolerances: float) -> np.ndarray:
    def slopes(_: float, y: np.ndarray) -> list[float]:
        return [y[1], p[0] * (1 - y[0] ** 2) * y[1] - p[1] * y[0]]

    return solve_ivp(slopes, (0, 4), p[2:], t_eval=np.linspace(0, 4, 20), **tolerances).y[0]


def ode_error(seed: int) -> float:
    """Van der Pol's equation, fitted with `solve_ivp` at its default tolerance."""
    data, box = (
        oscillator(np.array([0.8, 1.3, 1, 0.2]), rtol=1e-10),
        [(0, 2), (0.5, 3), (0, 2), (-1, 1)],
    )
    box = np.random.default_rng(seed).uniform(0, 0.3, (4, 1)) + box
    found = valleys.minimize(
        lambda p: np.sum((oscillator(p) - data) ** 2), box, budget=400, seed=seed
    )
    return float(np.sum((oscillator(found.x, rtol=1e-10) - data) ** 2))


if __name__ == "__main__":
    table = {
        name: {
            f"Rosenbrock, D = {dim}": np.median([rosenbrock_error(spoil, dim, s) for s in SEEDS])
            for dim in (4, 10)
        }
        for name, spoil in SPOILERS.items()
    }
    table["solver's tolerance"] = {"ODE fit": np.median([*map(ode_error, SEEDS)])}
    keep("precision", f"auto@{revision.current('precision')}", pd.DataFrame(table))
