"""The optimisers under comparison, behind one signature and one budget."""

import functools
from collections.abc import Callable

import numpy as np

Rows = Callable[[np.ndarray], np.ndarray]


class Finished(Exception):
    """The budget is spent or the target is reached."""


class Meter:
    """Holds every optimiser to the same budget and keeps the best value within it."""

    def __init__(self, rows: Rows, budget: int, target: float) -> None:
        self.function, self.budget, self.target = rows, budget, target
        self.used, self.best = 0, np.inf

    @property
    def finished(self) -> bool:
        return self.used >= self.budget or self.best <= self.target

    def rows(self, points: np.ndarray) -> np.ndarray:
        if self.finished:
            raise Finished
        values = np.asarray(self.function(np.asarray(points, dtype=float)))
        self.best = min(self.best, np.fmin.reduce(values[: self.budget - self.used]))
        self.used += len(values)
        return values

    def point(self, x: np.ndarray) -> float:
        return float(self.rows(x[None])[0])


def minion(name: str, meter: Meter, bounds: np.ndarray, seed: int) -> None:
    import minionpy

    minionpy.Minimizer(
        lambda points: meter.rows(points).tolist(),
        [tuple(pair) for pair in bounds],
        algo=name,
        maxevals=meter.budget,
        seed=seed,
    ).optimize()


def bipop(meter: Meter, bounds: np.ndarray, seed: int) -> None:
    """pycma's BIPOP in the unit cube, from uniform starts with its BBOB step of a fifth."""
    import cma

    low, width = bounds[:, 0], bounds[:, 1] - bounds[:, 0]
    rng = np.random.default_rng(seed)
    cma.fmin2(
        None,
        lambda: rng.uniform(0.1, 0.9, len(low)),
        0.2,
        {"bounds": [0, 1], "seed": seed + 1, "verbose": -9, "maxfevals": meter.budget},
        parallel_objective=lambda units: meter.rows(low + width * np.array(units)).tolist(),
        restarts=9,
        bipop=True,
    )


def scipy_de(meter: Meter, bounds: np.ndarray, seed: int) -> None:
    """SciPy's defaults, without the early stop and with 5 % of the budget left for its polish."""
    from scipy.optimize import differential_evolution

    rng = np.random.default_rng(seed)
    generations = max(1, int(0.95 * meter.budget / (15 * len(bounds))) - 1)
    while True:
        differential_evolution(meter.point, bounds, maxiter=generations, tol=1e-12, rng=rng)


def scipy_annealing(meter: Meter, bounds: np.ndarray, seed: int) -> None:
    from scipy.optimize import dual_annealing

    rng = np.random.default_rng(seed)
    while True:
        dual_annealing(meter.point, bounds, maxfun=meter.budget, rng=rng)


def ours(method: object, meter: Meter, bounds: np.ndarray, seed: int) -> None:
    import valleys

    valleys.minimize(
        meter.rows,
        bounds,
        budget=meter.budget,
        seed=seed,
        vectorized=True,
        method=method,
        progress=False,
    )


PEERS = {
    "RCMAES": functools.partial(minion, "RCMAES"),
    "ARRDE": functools.partial(minion, "ARRDE"),
    "LSRTDE": functools.partial(minion, "LSRTDE"),
    "scipy-de": scipy_de,
    "scipy-annealing": scipy_annealing,
    "pycma-bipop": bipop,
}


def best_value(
    optimiser: object, rows: Rows, bounds: np.ndarray, budget: int, target: float, seed: int
) -> float:
    """The lowest value that a peer, or one of our methods, finds within the budget."""
    meter = Meter(rows, budget, target)
    try:
        PEERS.get(optimiser, functools.partial(ours, optimiser))(meter, bounds, seed)
    except (Finished, RuntimeError):  # minionpy rewraps whatever the objective raises
        if not meter.finished:
            raise
    return float(meter.best)
