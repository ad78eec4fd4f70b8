"""The optimisers under comparison, behind one signature and one budget."""

import functools
from collections.abc import Callable

import numpy as np

import valleys
from valleys.study.referee import Finished, Referee

Rows = Callable[[np.ndarray], np.ndarray]


def minion(name: str, referee: Referee, bounds: np.ndarray, seed: int) -> None:
    import minionpy

    minionpy.Minimizer(
        lambda points: referee(points).tolist(),
        [tuple(pair) for pair in bounds],
        algo=name,
        maxevals=referee.budget,
        seed=seed,
    ).optimize()


def bipop(referee: Referee, bounds: np.ndarray, seed: int) -> None:
    """pycma's BIPOP in the unit cube, from uniform starts with its BBOB step of a fifth."""
    import cma

    low, width = bounds[:, 0], bounds[:, 1] - bounds[:, 0]
    rng = np.random.default_rng(seed)
    cma.fmin2(
        None,
        lambda: rng.uniform(0.1, 0.9, len(low)),
        0.2,
        {"bounds": [0, 1], "seed": seed + 1, "verbose": -9, "maxfevals": referee.budget},
        parallel_objective=lambda units: referee(low + width * np.array(units)).tolist(),
        restarts=9,
        bipop=True,
    )


def scipy_de(referee: Referee, bounds: np.ndarray, seed: int) -> None:
    """SciPy's defaults, without the early stop and with 5 % of the budget left for its polish."""
    from scipy.optimize import differential_evolution

    rng = np.random.default_rng(seed)
    generations = max(1, int(0.95 * referee.budget / (15 * len(bounds))) - 1)
    while True:
        differential_evolution(referee, bounds, maxiter=generations, tol=1e-12, rng=rng)


def scipy_annealing(referee: Referee, bounds: np.ndarray, seed: int) -> None:
    from scipy.optimize import dual_annealing

    rng = np.random.default_rng(seed)
    while True:
        dual_annealing(referee, bounds, maxfun=referee.budget, rng=rng)


def ours(method: object, referee: Referee, bounds: np.ndarray, seed: int) -> None:
    valleys.minimize(
        referee,
        bounds,
        budget=referee.budget,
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
    referee = Referee(rows, bounds, budget, target)
    try:
        PEERS.get(optimiser, functools.partial(ours, optimiser))(referee, bounds, seed)
    except (Finished, RuntimeError):  # minionpy rewraps whatever the objective raises
        if not referee.finished:
            raise
    return float(referee.best)
