"""The optimisers under comparison, behind one signature and one budget."""

import contextlib
import functools
import itertools
import warnings
from collections.abc import Callable

import numpy as np

import valleys
from valleys.study.referee import Finished, Referee

Rows = Callable[[np.ndarray], np.ndarray]


def minion(name: str, referee: Referee, bounds: np.ndarray, seed: int) -> None:
    import minionpy

    for restart in itertools.count():
        if referee.finished:
            return
        minionpy.Minimizer(
            lambda points: referee(points).tolist(),
            [tuple(pair) for pair in bounds],
            algo=name,
            maxevals=max(referee.budget - referee.nfev, 50 * len(bounds)),  # fewer can crash it
            seed=seed + 100_000 * restart,
        ).optimize()


def restarted(solve: Callable, referee: Referee, bounds: np.ndarray, seed: int) -> None:
    """A local solver in the unit cube: from the centre, and then from uniform points."""
    low, width = bounds[:, 0], bounds[:, 1] - bounds[:, 0]
    rng, start = np.random.default_rng(seed), np.full(len(low), 0.5)
    while True:
        with warnings.catch_warnings(action="ignore"):
            solve(
                lambda unit: referee(np.minimum(low + width * np.clip(unit, 0, 1), bounds[:, 1])),
                start,
                rng,
            )
        start = rng.random(len(low))


def slsqp(referee: Referee, bounds: np.ndarray, seed: int) -> None:
    """Likewise restarted, but in the problem's own units, where it does better than in the cube."""
    from scipy.optimize import minimize

    rng, start, options = (
        np.random.default_rng(seed),
        bounds.mean(axis=1),
        {"ftol": 1e-11, "maxiter": 1000},
    )
    while True:
        with warnings.catch_warnings(action="ignore"):
            minimize(referee, start, method="SLSQP", bounds=bounds, options=options)
        start = rng.uniform(*bounds.T)


def cobyqa(fun: Callable, start: np.ndarray, rng: np.random.Generator) -> None:
    from scipy.optimize import minimize

    options = {"initial_tr_radius": 0.2, "final_tr_radius": 1e-8}
    minimize(fun, start, method="COBYQA", bounds=[(0, 1)] * len(start), options=options)


def bobyqa(fun: Callable, start: np.ndarray, rng: np.random.Generator) -> None:
    import nlopt

    solver = nlopt.opt(nlopt.LN_BOBYQA, len(start))
    solver.set_lower_bounds(0.0), solver.set_upper_bounds(1.0), solver.set_xtol_abs(1e-9)
    solver.set_min_objective(lambda unit, _: fun(unit))
    with contextlib.suppress(nlopt.RoundoffLimited):
        solver.optimize(start)


def lq_cma_es(fun: Callable, start: np.ndarray, rng: np.random.Generator) -> None:
    """pycma's surrogate-assisted CMA-ES, with the restarts and the step size of its paper."""
    import cma

    starts = itertools.chain(
        [start], (rng.uniform(0.1, 0.9, len(start)) for _ in itertools.count())
    )
    options = {"bounds": [0, 1], "seed": int(rng.integers(1, 1 << 30)), "verbose": -9}
    cma.fmin_lq_surr2(fun, lambda: next(starts), 0.2, options, restarts=9)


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


def biteopt(referee: Referee, bounds: np.ndarray, seed: int) -> None:
    """Vaneev's BiteOpt as fcmaes ships it, restarted when it stalls."""
    from fcmaes import bitecpp
    from scipy.optimize import Bounds

    rng = np.random.default_rng(seed)
    while not referee.finished:
        left = referee.budget - referee.nfev
        bitecpp.minimize(
            lambda x: referee.best if referee.finished else referee(np.array(x)),
            Bounds(*bounds.T),
            max_evaluations=left,
            stall_criterion=64,
            rg=rng,
        )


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
    "biteopt": biteopt,
    "SLSQP": slsqp,
    "BOBYQA": functools.partial(restarted, bobyqa),
    "COBYQA": functools.partial(restarted, cobyqa),
    "lq-CMA-ES": functools.partial(restarted, lq_cma_es),
}


def best_value(
    optimiser: object, rows: Rows, bounds: np.ndarray, budget: int, target: float, seed: int
) -> float:
    """The lowest value that a peer, or one of our methods, finds within the budget."""
    referee = Referee(rows, bounds, budget, target)
    try:
        PEERS.get(optimiser, functools.partial(ours, optimiser))(referee, bounds, seed)
    except (Finished, RuntimeError, SystemError):  # minionpy and NLopt rewrap what is raised
        if not referee.finished:
            raise
    return float(referee.best)
