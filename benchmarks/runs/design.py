"""`auto` beside its peers on design problems. Finished runs are kept in `results/design/`.

    python benchmarks/run.py design [OPTIMISER ...]

A run's score is its lowest feasible value. Constraints cost no budget. SLSQP is given them, and the
other peers get an exact penalty.
"""

import contextlib
import functools
import sys
import warnings

import numpy as np
import revision
from problems.design import DESIGNS, Design
from scipy import optimize
from stored import RESULTS, Case, grid, scores

import valleys
from runs import peers
from valleys.study.referee import Finished, Referee

SEEDS = 9
PENALTY = 10  # times a typical value, for a violation of 1
FEASIBLE = 1e-6  # for the peers; ours must be feasible exactly


def local(referee: Referee, bounds: np.ndarray, seed: int) -> None:
    """L-BFGS-B from uniform points."""
    rng = np.random.default_rng(seed)
    while True:
        start = rng.uniform(*bounds.T)
        optimize.minimize(referee, start, method="L-BFGS-B", bounds=bounds, options={"maxfun": 1e9})


def sade(referee: Referee, bounds: np.ndarray, seed: int) -> None:
    """pygmo's self-adaptive differential evolution, with 40 members."""
    import pygmo

    class Wrapped:
        def fitness(self, x):
            return [referee.best if referee.finished else referee(x)]

        def get_bounds(self):
            return tuple(bounds.T)

    while not referee.finished:
        seed += 100_000
        solver = pygmo.sade(gen=(referee.budget - referee.nfev) // 40 + 1, seed=seed)
        pygmo.algorithm(solver).evolve(pygmo.population(Wrapped(), 40, seed=seed))


def pycma(referee: Referee, bounds: np.ndarray, seed: int) -> None:
    """BIPOP, or with 100 variables and more the diagonal model that its manual advises."""
    import cma

    if len(bounds) < 100:
        return peers.bipop(referee, bounds, seed)
    rng, (low, high) = np.random.default_rng(seed), bounds.T
    cma.fmin2(
        None,
        lambda: rng.uniform(0.1, 0.9, len(low)),
        0.2,
        {"bounds": [0, 1], "seed": seed + 1, "verbose": -9, "CMA_diagonal": True},
        parallel_objective=lambda units: referee(low + (high - low) * np.array(units)).tolist(),
        restarts=9,
    )
    return None


PEERS = {
    "L-BFGS-B-or-SLSQP": local,
    "pycma": pycma,
    "sade": sade,
    "ARRDE": peers.PEERS["ARRDE"],
    "dual_annealing": peers.scipy_annealing,
}


def slsqp(problem: Design, referee: Referee, bounds: np.ndarray, seed: int) -> None:
    rng = np.random.default_rng(seed)
    low, high = bounds.T
    typical = problem.loss(rng.uniform(low, high))

    def placed(unit: np.ndarray) -> np.ndarray:
        return (low + (high - low) * unit).clip(low, high)

    while True:  # in the unit cube and on values near 1, where it does best
        optimize.minimize(
            lambda unit: referee(placed(unit)) / typical,
            rng.random(len(low)),
            method="SLSQP",
            bounds=[(0, 1)] * len(low),
            constraints={"type": "ineq", "fun": lambda unit: -problem.constraints(placed(unit))},
            options={"maxiter": 1000, "ftol": 1e-7},
        )


def by_a_peer(name: str, case: Case) -> float:
    problem = DESIGNS[case.problem]
    bounds = np.array(problem.bounds, float)
    follows_rules = problem.constraints is not None and PEERS[name] is local
    typical = problem.loss(np.random.default_rng(0).uniform(*bounds.T))
    feasible = [np.inf]

    def value(x: np.ndarray) -> float:
        loss = problem.loss(x)
        excess = np.zeros(1) if problem.constraints is None else problem.constraints(x).clip(0)
        if excess.max() <= FEASIBLE:
            feasible[0] = min(feasible[0], loss)
        return loss if follows_rules else loss + PENALTY * typical * excess.sum()

    referee = Referee(lambda rows: [*map(value, rows)], bounds, case.budget, -np.inf)
    solver = functools.partial(slsqp, problem) if follows_rules else PEERS[name]
    ended = contextlib.suppress(Finished, RuntimeError, SystemError)  # minionpy rewraps exceptions.
    with warnings.catch_warnings(action="ignore"), ended:
        solver(referee, bounds, case.seed)
    assert referee.finished, f"{name} has ended early on {case}"
    return feasible[0]


def by_us(method: object, case: Case) -> float:
    problem = DESIGNS[case.problem]
    found = valleys.minimize(
        problem.loss,
        problem.bounds,
        constraints=problem.constraints or (),
        budget=case.budget,
        seed=case.seed,
        method=method,
    )
    return found.fun if found.success else np.inf


def cases(seeds: int = SEEDS) -> list[Case]:
    return [
        case
        for name, one in DESIGNS.items()
        for case in grid("design", {name: len(one.bounds)}, [one.evals_per_dim], seeds)
    ]


if __name__ == "__main__":
    for name in sys.argv[1:] or ["auto", *PEERS]:
        if name in PEERS:
            scores(RESULTS / "design" / f"{name}.csv", cases(), functools.partial(by_a_peer, name))
        else:
            scores(revision.own_path("design", name), cases(), functools.partial(by_us, name))
