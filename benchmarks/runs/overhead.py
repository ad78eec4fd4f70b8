"""Time per evaluation beyond the objective's own, for a plain one-point Python function.

The objective is an ill-conditioned bowl, and no run is long enough to converge on it, except those
of the restarting methods, which get their usual 10000·D, up to 300,000.
"""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from subprocess import PIPE, Popen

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
Timer = Callable[[int], float]  # from a dimension to one run's microseconds per call
ROUNDS = 5  # each in new processes; the fastest run of any round counts, for every optimiser alike
SECONDS = 1.2  # for each optimiser, in each dimension and round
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


@contextlib.contextmanager
def apart(environment: dict[str, str] | None, prefix: str = "") -> Iterator[dict[str, Timer]]:
    """Our methods in a process of their own, so that two sources can be timed alike."""
    command = [sys.executable, Path(__file__).parents[1] / "run.py", "overhead", "--serve"]
    with Popen(command, stdin=PIPE, stdout=PIPE, text=True, env=environment) as child:

        def timer(name: str, dim: int) -> float:
            print(name, dim, file=child.stdin, flush=True)
            return float(child.stdout.readline())

        timers = {prefix + name: partial(timer, name) for name in OURS}
        for warm_up in timers.values():
            warm_up(DIMS[0])
        yield timers


def serve() -> None:
    for name, dim in map(str.split, sys.stdin):
        print(per_call(OURS[name], int(dim)), flush=True)


def fastest_runs(timers: dict[str, Timer], dim: int) -> dict[str, float]:
    """Whoever has had the least time runs next, so that all meet the same spells of a busy host."""
    used, fastest = dict.fromkeys(timers, 0.0), dict.fromkeys(timers, math.inf)
    while used[name := min(used, key=used.get)] < SECONDS:
        started = time.perf_counter()
        fastest[name] = min(fastest[name], timers[name](dim))
        used[name] += time.perf_counter() - started
    return fastest


def one_round(released: dict[str, str]) -> pd.DataFrame:
    others = {name: partial(per_call, run) for name, run in PEERS.items()}
    others["objective"] = partial(per_call, run_nothing)
    with apart(None) as ours, apart(released, "released ") as earlier:
        return pd.DataFrame({f"D = {d}": fastest_runs(ours | earlier | others, d) for d in DIMS}).T


def measure() -> None:
    with revision.released_environment() as released:
        rounds = pd.concat([one_round(released) for _ in range(ROUNDS)])
    fastest = rounds.groupby(level=0, sort=False).min()
    own = fastest.pop("objective")  # subtracted last: the least difference would reward a slow one
    keep("speed", f"overhead@{revision.current('speed')}", fastest.sub(own, axis=0))


if __name__ == "__main__":
    # Idle BLAS threads spin, and their time would be charged to whichever run follows.
    with threadpool_limits(1):
        serve() if sys.argv[1:] == ["--serve"] else measure()
