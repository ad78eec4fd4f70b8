"""Random values, judged by the true value at the point that is returned.

python benchmarks/run.py noise
"""

import functools
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
import revision
from problems.classic import rosenbrock
from stored import RESULTS, Case, grid, scores
from tables import searches

import valleys

SHAPES = {
    "bowl": lambda z: z @ z,
    "ellipsoid": lambda z: np.logspace(0, 3, len(z)) @ z**2,
    "valley": lambda z: rosenbrock(z / 2 + 1),
    "rastrigin": lambda z: np.sum(z * z + 10 - 10 * np.cos(2 * np.pi * z)),
    "ackley": lambda z: (
        20 + np.e - 20 * np.exp(-np.sqrt(np.mean(z * z))) - np.exp(np.mean(np.cos(2 * np.pi * z)))
    ),
}
PROBLEMS = [f"{shape} {kind}" for shape in SHAPES for kind in "+×"] + ["likelihood"]
SIMULATIONS = 30


def problem(case: Case) -> tuple[Callable, Callable]:
    """The noisy function and its true gap, on [−5, 5]."""
    rng = np.random.default_rng([case.seed, case.dim])
    centre, turn = rng.uniform(-3, 3, case.dim), np.linalg.qr(rng.normal(size=(case.dim,) * 2))[0]

    def gap(x: np.ndarray) -> float:
        z = (x - centre) @ turn
        return max(
            float(z @ z / 2 if case.problem == "likelihood" else SHAPES[case.problem[:-2]](z)), 0
        )

    def noisy(x: np.ndarray) -> float:
        if case.problem == "likelihood":  # a synthetic one: normal, fitted to simulated summaries
            simulated = (x - centre) @ turn + rng.normal(size=(SIMULATIONS, case.dim))
            mean, variance = simulated.mean(axis=0), simulated.var(axis=0, ddof=1)
            return float(np.sum(mean**2 / variance + np.log(variance)) / 2)
        return (
            gap(x) + rng.normal()
            if case.problem[-1] == "+"
            else gap(x) * np.exp(0.3 * rng.normal())
        )

    return noisy, gap


def lr_adapt(fun: Callable, case: Case) -> np.ndarray:
    import cmaes

    box = np.tile([-5.0, 5.0], (case.dim, 1))
    search = cmaes.CMA(np.zeros(case.dim), 2.0, bounds=box, seed=case.seed, lr_adapt=True)
    for _ in range(case.budget // search.population_size):
        search.tell([(x, fun(x)) for x in [search.ask() for _ in range(search.population_size)]])
    return search.mean


def noise_handler(fun: Callable, case: Case) -> np.ndarray:
    import cma

    options = {"bounds": [-5, 5], "seed": case.seed, "verbose": -9, "maxfevals": case.budget}
    with warnings.catch_warnings(action="ignore"):
        handler = cma.NoiseHandler(case.dim, maxevals=[1, 1, 30])
        return cma.fmin2(fun, np.zeros(case.dim), 2.0, options, noise_handler=handler)[
            1
        ].result.xfavorite


def ours(fun: Callable, case: Case) -> np.ndarray:
    box = [(-5, 5)] * case.dim
    return valleys.minimize(fun, box, budget=case.budget, seed=case.seed, noisy=True).x


SOLVERS = {
    f"noisy@{revision.current('noise')}": ours,
    "cmaes-lr-adapt": lr_adapt,
    "pycma-noise-handler": noise_handler,
}


def true_gap(solver: str, case: Case) -> float:
    noisy, gap = problem(case)
    return gap(SOLVERS[solver](noisy, case))


def cases() -> list[Case]:
    return [
        case
        for dim in (2, 5, 10)
        for budget, runs in ((100, 20), (1000, 5))
        for case in grid("noise", dict.fromkeys(PROBLEMS, dim), [budget], runs)
    ]


def stored(solver: str) -> pd.Series:
    return scores(RESULTS / "noise" / f"{solver}.csv", cases(), functools.partial(true_gap, solver))


def covered(case: Case) -> float:
    noisy, gap = problem(case)
    found = valleys.minimize(
        noisy, [(-5, 5)] * case.dim, budget=case.budget, seed=case.seed, noisy=True
    )
    truth = gap(found.x) * (np.exp(0.3**2 / 2) if case.problem[-1] == "×" else 1)
    return float(abs(found.fun - truth) <= 2 * found.fun_error)


if __name__ == "__main__":
    logs = np.log(pd.DataFrame({solver: stored(solver) for solver in SOLVERS}) + 1e-6)
    print(np.exp(logs.groupby(["evals_per_dim", "problem"]).mean()).to_string())
    known = [case for case in cases() if case.problem != "likelihood"]
    scores(RESULTS / "noise" / f"coverage@{revision.current('noise')}.csv", known, covered)
    print(searches.noise(), searches.noise_coverage(), sep="\n")
