"""The time of a fit, beside lmfit's from a good start. Each is measured in turn with the other.

A good start is NIST's second, or within 10 % of the true values and nearer if lmfit needs that.
"""

import functools
import time
import warnings
from collections.abc import Callable
from typing import Any

import lmfit
import numpy as np
import pandas as pd
import revision
from problems import everyday_fits, nist
from problems.simulated_fits import hill
from stored import FIRST_SEED, keep
from threadpoolctl import threadpool_limits

import valleys

SEEDS = 3


def by_lmfit(problem: nist.Problem, start: np.ndarray) -> float:
    given = lmfit.create_params(**{f"p{k}": value for k, value in enumerate(start.tolist())})
    model, x, y = problem[:3]
    return lmfit.minimize(lambda p: model(x, *p.valuesdict().values()) - y, given).chisqr


def good_start(name: str, problem: nist.Problem, seed: int) -> np.ndarray:
    if name in nist.CERTIFIED:
        return np.array(nist.CERTIFIED[name]["start2"], float)
    truth, shifts = (
        everyday_fits.FITS[name][2],
        np.random.default_rng(seed).uniform(-1, 1, problem.size),
    )
    for spread in 0.1 ** np.arange(1, 9):
        try:
            if by_lmfit(problem, start := truth * (1 + spread * shifts)) <= problem.goal:
                break
        except ValueError:  # it has met a NaN
            continue
    return start


def seconds(solve: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    times = []
    for _ in range(repeats):
        started = time.process_time()
        value = solve()
        times.append(time.process_time() - started)
    return min(times), value


def measure(name: str, seed: int) -> dict[str, float]:
    problem = nist.problem(name) if name in nist.CERTIFIED else everyday_fits.problem(name, seed)
    start = good_start(name, problem, seed)

    def ours(**options: object) -> float:
        return valleys.fit(*problem[:3], bounds=[None] * problem.size, seed=seed, **options).fun

    solvers = {
        "lmfit": functools.partial(by_lmfit, problem, start),
        "no start": ours,
        "no start, vectorized": functools.partial(ours, vectorized=True),
        "good start": functools.partial(ours, x0=start),
        "local": functools.partial(ours, x0=start, search="local"),
    }
    row = {}
    for solver, solve in solvers.items():
        row[solver], value = seconds(solve, 3 if solver in ("lmfit", "local") else 1)
        row[f"{solver} solved"] = float(value <= problem.goal)
    return row


def plate(seed: int, count: int = 384) -> dict[str, float]:
    rng, doses = np.random.default_rng(seed), np.geomspace(1e-9, 1e-4, 12)
    truths = rng.normal([5, 100, -6.5, 1.2], [2, 8, 0.5, 0.1], (count, 4))
    wells = np.array([hill(doses, *truth) for truth in truths]) + rng.normal(0, 3, (count, 12))
    pairs = zip(wells, truths * rng.uniform(0.95, 1.05, truths.shape), strict=True)
    loop = [(nist.Problem(hill, doses, y, 4, 0), start) for y, start in pairs]
    theirs, goals = seconds(lambda: np.array([by_lmfit(*pair) for pair in loop]), 2)
    row = {"lmfit": theirs}
    for solver, vectorized in ("no start", False), ("no start, vectorized", True):
        fit_all = functools.partial(
            valleys.fit_groups, hill, doses, wells, seed=seed, vectorized=vectorized
        )
        row[solver], found = seconds(fit_all, 2)
        row[f"{solver} solved"] = (found.table()["fun"] <= goals * (1 + 1e-4)).sum()
    return row


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        measure("enso", 0)  # loads the kernels
        rows = {
            f"{name}, {seed}": measure(name, seed)
            for name in (*nist.CERTIFIED, *everyday_fits.FITS)
            for seed in range(FIRST_SEED, FIRST_SEED + SEEDS)
        }
        plates = [plate(seed) for seed in range(FIRST_SEED, FIRST_SEED + SEEDS)]
        rows["plate"] = pd.DataFrame(plates).mean().to_dict()
    keep("fits", f"speed@{revision.current('fits')}", pd.DataFrame(rows).T)
