"""Time per evaluation beyond the objective's own, for a plain one-point Python function.

The objective is an ill-conditioned bowl, and no run is long enough to converge on it, except those
of the restarting methods, which get their usual 10000·D, up to 300,000.
"""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial

import cma
import cmaes
import numpy as np
import pandas as pd
import revision
from fcmaes import cmaescpp
from modcma import c_maes
from scipy.optimize import Bounds
from stored import keep
from threadpoolctl import threadpool_limits

import valleys

Function = Callable[[np.ndarray], float]
ROUNDS = 7  # the fastest run of any round counts, for every optimiser alike
LEAST_SECONDS = 0.3  # a shorter run is repeated within its round: one alone is too noisy
DIMS = 10, 30, 100


def run_modcma(fun: Function, dim: int, budget: int) -> None:
    box = np.full(dim, 5.0)
    settings = c_maes.parameters.Settings(dim, budget=budget, sigma0=3.0, lb=-box, ub=box)
    c_maes.ModularCMAES(c_maes.Parameters(settings)).run(fun)


def run_fcmaes(fun: Function, dim: int, budget: int) -> None:
    cmaescpp.minimize(fun, Bounds([-5.0] * dim, [5.0] * dim), max_evaluations=budget)


def run_cmaes(fun: Function, dim: int, budget: int) -> None:
    search = cmaes.CMA(np.ones(dim), 3.0, seed=0)
    for _ in range(budget // 20 // search.population_size):
        points = [search.ask() for _ in range(search.population_size)]
        search.tell([(x, fun(x)) for x in points])


def run_pycma(fun: Function, dim: int, budget: int) -> None:
    options = {"maxfevals": budget // 20, "verbose": -9, "seed": 1, "bounds": [-5, 5]}
    cma.CMAEvolutionStrategy(np.ones(dim), 3.0, options).optimize(fun)


def run_valleys(method: str, fun: Function, dim: int, budget: int) -> None:
    budget = budget if method == "cma-es" else min(10000 * dim, 300_000)
    valleys.minimize(fun, [(-5, 5)] * dim, budget=budget, method=method, seed=0, progress=False)


def per_call(run: Callable[[Function, int, int], None], dim: int) -> float:
    """Microseconds, with the objective's own."""
    weights, calls = 1e6 ** np.linspace(0, 1, dim), 0

    def bowl(x: np.ndarray) -> float:
        nonlocal calls
        calls += 1
        return float(weights @ np.square(x))

    started = time.process_time()
    run(bowl, dim, 400 * dim)
    return (time.process_time() - started) / calls * 1e6


def run_nothing(fun: Function, dim: int, budget: int) -> None:
    x = np.ones(dim)
    for _ in range(budget):
        fun(x)


PEERS = {"modcma": run_modcma, "fcmaes": run_fcmaes, "cmaes": run_cmaes, "pycma": run_pycma}
OURS = {name: partial(run_valleys, name) for name in ("cma-es", "kbp-laf-cmaes", "auto")}


def least_per_call(run: Callable[[Function, int, int], None], dim: int) -> float:
    costs, deadline = [], time.process_time() + LEAST_SECONDS
    while time.process_time() < deadline:
        costs.append(per_call(run, dim))
    return min(costs)


def trial(optimisers: dict) -> dict[str, dict[str, float]]:
    return {n: {f"D = {d}": least_per_call(run, d) for d in DIMS} for n, run in optimisers.items()}


def apart(environment: dict[str, str] | None, prefix: str = "") -> dict[str, dict[str, float]]:
    """Our methods in a process of their own, so that two sources can be timed alike."""
    output = subprocess.check_output([sys.executable, __file__, "--ours"], env=environment)
    return {prefix + name: costs for name, costs in json.loads(output).items()}


if __name__ == "__main__" and sys.argv[1:] == ["--ours"]:
    for warm_up in OURS.values():
        per_call(warm_up, DIMS[0])
    print(json.dumps(trial(OURS)))
elif __name__ == "__main__":
    # Idle BLAS threads spin, and their time would be charged to a peer and to whatever follows it.
    with revision.released_environment() as released, threadpool_limits(1):
        others = PEERS | {"objective": run_nothing}
        trials = [apart(None) | trial(others) | apart(released, "released ") for _ in range(ROUNDS)]
    fastest = pd.concat(map(pd.DataFrame, trials)).groupby(level=0, sort=False).min()
    own = fastest.pop("objective")  # subtracted last: the least difference would reward a slow one
    keep("speed", f"overhead@{revision.current()}", fastest.sub(own, axis=0))
