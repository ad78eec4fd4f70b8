"""Large rugged problems with a gradient, beside SciPy's basin hopping and multistart L-BFGS-B.

python benchmarks/run.py gradients [peers | ours | atoms | time]
"""

import contextlib
import functools
import itertools
import math
import sys
import time

import numpy as np
import pandas as pd
import revision
from problems.landscapes import LANDSCAPES, LOWEST_OF_38, Landscape, landscape
from scipy.optimize import Bounds, basinhopping, minimize
from stored import FIRST_SEED, RESULTS, Case, keep, scores
from threadpoolctl import threadpool_limits

import valleys

CALLS, RUNS = 50_000, 15
ATOMS_CALLS, ATOMS_RUNS = 500_000, 30
# Basin hopping gets the best of these for each problem: steps as parts of the box, temperatures.
SETTINGS = list(itertools.product((0.02, 0.04, 0.08, 0.16, 0.4), (0.1, 1.0)))
TRIAL_CALLS, TRIAL_SEEDS = 20_000, (1, 2)
FOLDER = RESULTS / "gradients"


class Spent(Exception):
    pass


class Counted:
    def __init__(self, problem: Landscape, calls: int) -> None:
        self.pair, self.left, self.best = problem.pair, calls, math.inf
        # An angle is better left free, which also spares L-BFGS-B some work.
        bounds = None if problem.periodic else Bounds(*problem.bounds.T)
        self.local = {"method": "L-BFGS-B", "jac": True, "bounds": bounds}

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        if not self.left:
            raise Spent
        value, gradient = self.pair(x)
        self.left, self.best = self.left - 1, min(self.best, value)
        return value, gradient


def hopping(step: float, temperature: float, calls: int, case: Case) -> float:
    problem, rng = landscape(case.problem, case.seed), np.random.default_rng(case.seed + 1)
    fun, start = Counted(problem, calls), rng.uniform(*problem.bounds.T)
    with contextlib.suppress(Spent):
        step *= np.ptp(problem.bounds[0])
        basinhopping(fun, start, calls, temperature, step, fun.local, rng=rng)
    return fun.best


def multistart(case: Case, calls: int = CALLS) -> float:
    problem, rng = landscape(case.problem, case.seed), np.random.default_rng(case.seed + 1)
    fun = Counted(problem, calls)
    with contextlib.suppress(Spent):
        while True:
            minimize(fun, rng.uniform(*problem.bounds.T), **fun.local)
    return fun.best


def solve(case: Case, calls: int = CALLS, target: float | None = None) -> valleys.Result:
    problem = landscape(case.problem, case.seed)
    box = [valleys.Periodic(*ends) if problem.periodic else ends for ends in problem.bounds]
    options = {"budget": calls, "seed": case.seed, "target": target, "progress": False}
    return valleys.minimize(problem.pair, box, jac=True, **options)


def ours(case: Case) -> float:
    return solve(case).fun


def calls_to_the_best_cluster(case: Case) -> float:
    found = solve(case, ATOMS_CALLS, LOWEST_OF_38 + 1e-3)
    return found.nfev if found.stop == "target" else math.inf


def cases(names: object, seeds: object) -> list[Case]:
    """The calls are the same in every dimension, so the cases have no budget of their own."""
    dims = {name: len(landscape(name, 0).bounds) for name in names}
    return [Case("landscapes", name, dims[name], 0, seed) for seed in seeds for name in names]


def run_peers(reported: list[Case]) -> None:
    trials = {
        setting: scores(
            FOLDER / "settings" / "{}-{}.csv".format(*setting),
            cases(LANDSCAPES, TRIAL_SEEDS),
            functools.partial(hopping, *setting, TRIAL_CALLS),
        )
        for setting in SETTINGS
    }
    for name, setting in pd.DataFrame(trials).groupby("problem").mean().idxmin(axis=1).items():
        own = [case for case in reported if case.problem == name]
        scores(FOLDER / "basinhopping.csv", own, functools.partial(hopping, *setting, CALLS))
    scores(FOLDER / "multistart.csv", reported, multistart)


def own_times(calls: int = 5000) -> pd.DataFrame:
    """Microseconds per call, less the function's own. The fastest of five interleaved runs."""
    rows = {}
    for case in cases(
        [
            "Protein",
            "Lennard-Jones, 38 atoms",
            "Spin glass on a graph",
            "Double wells",
            "Spin glass on a lattice",
        ],
        [FIRST_SEED],
    ):
        problem = landscape(case.problem, case.seed)
        points = np.random.default_rng(0).uniform(*problem.bounds.T, (calls, case.dim))
        runs = {
            "valleys": lambda case=case: solve(case, calls),
            "L-BFGS-B": lambda case=case: multistart(case, calls),
            "function": lambda pair=problem.pair, points=points: [pair(x)[0] for x in points],
        }
        fastest = dict.fromkeys(runs, math.inf)
        for name in [*runs] * 5:
            started = time.process_time()
            runs[name]()
            fastest[name] = min(fastest[name], (time.process_time() - started) / calls * 1e6)
        own = fastest.pop("function")
        rows[f"D = {case.dim}"] = {name: spent - own for name, spent in fastest.items()}
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    parts = sys.argv[1:] or ["peers", "ours", "atoms", "time"]
    reported = cases(LANDSCAPES, range(FIRST_SEED, FIRST_SEED + RUNS))
    if "peers" in parts:
        run_peers(reported)
    if "ours" in parts:
        scores(revision.own_path("gradients", "auto"), reported, ours)
    if "atoms" in parts:
        clusters = cases(["Lennard-Jones, 38 atoms"], range(FIRST_SEED, FIRST_SEED + ATOMS_RUNS))
        scores(revision.own_path("gradients", "atoms"), clusters, calls_to_the_best_cluster)
    if "time" in parts:
        with threadpool_limits(1):
            keep("gradients", f"time@{revision.current('gradients')}", own_times())
