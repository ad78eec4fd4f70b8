"""How many of a smooth function's local minima are found, and how many false ones are listed.

python benchmarks/run.py minima
"""

import functools
import warnings

import numpy as np
import revision
import stored
from scipy import optimize, spatial
from scipy.stats import special_ortho_group

import valleys

BUDGETS, RUNS = (100, 300, 1000, 5000), 5  # evaluations per variable
SHGO_SIZES = 8, 16, 32, 64, 90, 128, 256, 360, 512, 720, 1024, 2048, 4096
NEAR = 1e-3  # of the box: a true minimum has nothing lower within this, and one as near is the same


def wells(dim, count, width):
    rng = np.random.default_rng(dim)
    centres, depths = rng.random((count, dim)), rng.uniform(0.5, 2, count)
    widths = width * rng.uniform(0.6, 1.4, count)
    return lambda x: (
        0.1 * np.sum((x - 0.5) ** 2)
        - depths @ (1 / (1 + np.sum((x - centres) ** 2, axis=1) / widths**2))
    )


def turned(fun, dim):
    rotation = special_ortho_group.rvs(dim, random_state=dim)
    return lambda x: fun(rotation @ x)


def egg_box(x):
    return np.sum(np.cos(2 * np.pi * x) + 0.3 * x)


def rastrigin(x):
    return np.sum(x**2 - 10 * np.cos(2 * np.pi * x))


def styblinski(x):
    return np.sum(x**4 - 16 * x**2 + 5 * x)


def camel(x):
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


def shubert(x):
    k = np.arange(1, 6)
    return np.prod((k * np.cos(np.outer(x, k + 1) + k)).sum(axis=1))


PROBLEMS = {
    "chirp": (lambda x: np.sin(x[0] ** 2) + 0.05 * x[0], [(1, 20)]),
    "camel": (camel, [(-3, 3), (-2, 2)]),
    "egg-box": (egg_box, [(0.1, 7.9)] * 2),
    "level egg-box": (lambda x: np.sum(np.cos(2 * np.pi * x)), [(0.1, 5.9)] * 2),
    "Rastrigin": (rastrigin, [(-5.12, 5.12)] * 2),
    "Shubert": (shubert, [(-5, 5)] * 2),
    "wells 2": (wells(2, 40, 0.03), [(0, 1)] * 2),
    "turned Rastrigin": (turned(rastrigin, 3), [(-2.2, 2.2)] * 3),
    "wells 4": (wells(4, 30, 0.1), [(0, 1)] * 4),
    "turned Styblinski": (turned(styblinski, 5), [(-7, 7)] * 5),
    "Styblinski": (styblinski, [(-5, 5)] * 6),
    "wells 6": (wells(6, 20, 0.15), [(0, 1)] * 6),
}


def judge(fun, bounds, points):
    """The number of distinct true minima among the points, and the number of other points."""
    low, high = np.array(bounds, dtype=float).T
    near, kept = NEAR * (high - low), np.empty((0, len(low)))
    for x in points:
        if (abs(kept - x) < near).all(axis=1).any():
            continue
        box = np.column_stack([np.maximum(x - near, low), np.minimum(x + near, high)])
        end = optimize.minimize(fun, x, bounds=box, options={"ftol": 1e-15, "gtol": 1e-10}).x
        if (abs(end - x) < 0.9 * near).all():
            kept = np.vstack([kept, end])
    return len(kept), len(points) - len(kept)


def ours(fun, bounds, budget, seed):
    result = valleys.find_optima(fun, bounds, gap=np.inf, budget=budget, seed=seed, progress=False)
    return [optimum.x for optimum in result.optima]


def restarted(fun, bounds, budget, seed):
    rng, ends = np.random.default_rng(seed), []
    while True:
        result = optimize.minimize(fun, rng.uniform(*np.transpose(bounds)), bounds=bounds)
        if (budget := budget - result.nfev) < 0:
            return ends
        ends.append(result.x)


@functools.cache
def shgo_run(fun, bounds, size):
    try:
        with warnings.catch_warnings(action="ignore"):
            result = optimize.shgo(fun, bounds, n=size, sampling_method="sobol")
    except spatial.QhullError:  # too few points to triangulate
        return 0, 0, []
    ends = list(getattr(result, "xl", []))
    return result.nfev, judge(fun, bounds, ends)[0], ends


def shgo(fun, bounds, budget, seed):
    """It takes no budget, so it gets the sample size that does best within this one."""
    runs = [(0, 0, [])]
    for size in SHGO_SIZES[: 13 if len(bounds) < 5 else 9]:  # its triangulation takes too long
        if (run := shgo_run(fun, tuple(bounds), size))[0] > budget:
            break
        runs.append(run)
    return max(runs, key=lambda run: run[1])[2]


def score(solver, case):
    fun, bounds = PROBLEMS[case.problem]
    return judge(fun, bounds, solver(fun, bounds, case.budget, case.seed))


def count(solver, case):
    return score(solver, case)[0]


if __name__ == "__main__":
    dims = {name: len(bounds) for name, (_, bounds) in PROBLEMS.items()}
    folder, cases = stored.RESULTS / "minima", stored.grid("minima", dims, BUDGETS, RUNS)
    path = folder / f"find_optima@{revision.current('minima')}.csv"
    table = stored.measures(path, cases, functools.partial(score, ours), "score", "false")
    once = stored.grid("minima", dims, BUDGETS, 1)  # shgo draws no random numbers
    for name, solver, listed in ("L-BFGS-B", restarted, cases), ("shgo", shgo, once):
        table[name] = stored.scores(
            folder / f"{name}.csv", listed, functools.partial(count, solver)
        )
    print(table.groupby(["problem", "evals_per_dim"]).mean().round(1).to_string())
