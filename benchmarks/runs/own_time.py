"""The optimiser's own time per evaluation, by budget, dimension and kind of problem, beside pycma.

Each cell is one run, made in turn with pycma's on the same rugged function and box.
Budgets start above those that the Gaussian process serves.
"""

import time
from collections.abc import Callable

import cma
import numpy as np
import pandas as pd
import revision
from scipy.optimize import LinearConstraint
from stored import keep
from threadpoolctl import threadpool_limits

import valleys

DIMS = 3, 10, 22, 50
BUDGETS = 200, 500, 2000  # per variable
PYCMA_MOST = 3000  # evaluations; its time for each does not depend on their number


def rugged(x: np.ndarray) -> float:
    z = np.cumsum(x) / 3 - 0.7
    return float(z @ z - np.cos(5 * z).sum())


def kinds(dim: int) -> dict[str, dict]:
    box, half = [(-5.0, 5.0)] * dim, (dim + 1) // 2
    whole = [valleys.Integer(-50, 50)] * half + box[half:]
    return {
        "plain": {"bounds": box},
        "constraint": {"bounds": box, "constraints": lambda x: x[0] * x[0] + x[1] - 1},
        "integers": {"bounds": whole},
        "integers, `LinearConstraint`": {
            "bounds": whole,
            "constraints": LinearConstraint(np.arange(dim) % 3 + 1, 7, 9),
        },
        "`Choice`": {"bounds": [valleys.Choice(range(4)), *box[1:]]},
        "`noisy`": {"bounds": box, "noisy": True},
        "batches of 16": {"bounds": box, "batch_size": 16},
        "128, asynchronous": {"bounds": box, "batch_size": 128, "asynchronous": True},
    }


def own_time(run: Callable[[Callable], object]) -> float:
    """Microseconds per evaluation, less the objective's."""
    calls, inside = 0, 0.0

    def timed(x: np.ndarray) -> float:
        nonlocal calls, inside
        started = time.perf_counter()
        value = rugged(np.asarray(x))
        calls, inside = calls + 1, inside + time.perf_counter() - started
        return value

    started = time.perf_counter()
    run(timed)
    return (time.perf_counter() - started - inside) / calls * 1e6


def ours(fun: Callable, budget: int, options: dict) -> None:
    if not options.get("asynchronous"):
        valleys.minimize(fun, **options, budget=budget, seed=1001, progress=False)
        return
    optimizer = valleys.Optimizer(**options, budget=budget, seed=1001)
    running = [*optimizer.ask()]
    while running and not optimizer.done:
        x = running.pop(0)
        optimizer.tell(x, [fun(x)])
        running += [*optimizer.ask(1)]


def pycma(fun: Callable, dim: int, budget: int) -> None:
    options = {"maxfevals": min(budget, PYCMA_MOST), "verbose": -9, "seed": 1, "bounds": [-5, 5]}
    cma.CMAEvolutionStrategy(np.ones(dim), 3.0, options).optimize(fun)


def cell(dim: int, budget: int) -> dict[str, float]:
    runs = {"pycma": lambda fun: pycma(fun, dim, budget)}
    runs |= {k: lambda fun, o=o: ours(fun, budget, o) for k, o in kinds(dim).items()}
    return {name: own_time(run) for name, run in runs.items()}


if __name__ == "__main__":
    with threadpool_limits(1):
        cell(4, 7000)  # loads the kernels
        cells = {f"D = {d}, {b}·D": cell(d, b * d) for d in DIMS for b in BUDGETS}
    keep("speed", f"own_time@{revision.current('speed')}", pd.DataFrame(cells).T.round(1))
