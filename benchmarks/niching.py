"""`find_optima` on the 20 problems of the CEC2013 niching suite. Finished runs are cached.

python benchmarks/niching.py [--runs 10] [--fresh]
python benchmarks/niching.py --overhead
"""

import argparse
import time
from pathlib import Path

import ioh
import numpy as np
import pandas as pd

import valleys

RESULTS = Path(__file__).parent / "results" / "niching.csv"
FIRST_SEED = 1001  # tuning used seeds below 100
ACCURACIES = 1e-1, 1e-2, 1e-3, 1e-4, 1e-5
# Bounds, global optima, their height, the niche radius and the budget (Li et al., 2013).
PROBLEMS = {
    1: ([(0, 30)], 2, 200, 0.01, 50_000),
    2: ([(0, 1)], 5, 1, 0.01, 50_000),
    3: ([(0, 1)], 1, 1, 0.01, 50_000),
    4: ([(-6, 6)] * 2, 4, 200, 0.01, 50_000),
    5: ([(-1.9, 1.9), (-1.1, 1.1)], 2, 1.031628453489877, 0.5, 50_000),
    6: ([(-10, 10)] * 2, 18, 186.7309088310239, 0.5, 200_000),
    7: ([(0.25, 10)] * 2, 36, 1, 0.2, 200_000),
    8: ([(-10, 10)] * 3, 81, 2709.093505572820, 0.5, 400_000),
    9: ([(0.25, 10)] * 3, 216, 1, 0.2, 400_000),
    10: ([(0, 1)] * 2, 12, -2, 0.01, 200_000),
} | {
    number: ([(-5, 5)] * dim, count, 0, 0.01, 200_000 if dim == 2 else 400_000)
    for number, dim, count in zip(
        range(11, 21),
        (2, 2, 2, 3, 3, 5, 5, 10, 10, 20),
        (6, 8, 6, 6, 8, 6, 8, 6, 8, 8),
        strict=True,
    )
}


def function(number: int) -> object:
    dim = len(PROBLEMS[number][0])
    problem = ioh.get_problem(1100 + number, 1, dim, ioh.ProblemClass.CEC2013)
    return lambda rows: problem(rows.tolist())


def score(number: int, seed: int, fun: object, budget: int | None = None) -> tuple[float, float]:
    """The peak ratio and F1 of the optima marked global, over the five accuracies."""
    bounds, count, height, radius, full_budget = PROBLEMS[number]
    budget = budget or full_budget
    result = valleys.find_optima(
        fun, bounds, maximize=True, budget=budget, seed=seed, vectorized=True, progress=False
    )
    reported = np.array([optimum.x for optimum in result.optima if optimum.is_global])
    values, kept = np.array(fun(reported)), []
    for index in np.argsort(-values):
        if all(np.linalg.norm(reported[index] - reported[other]) > radius for other in kept):
            kept.append(index)
    found = np.mean([min(count, np.sum(abs(values[kept] - height) <= e)) for e in ACCURACIES])
    return found / count, 2 * found / (count + len(reported))


def overhead() -> None:
    bounds, *_, budget = PROBLEMS[9]
    fun, inside = function(9), [0.0]

    def timed(rows: np.ndarray) -> object:
        inside[0] -= time.perf_counter()
        values = fun(rows)
        inside[0] += time.perf_counter()
        return values

    valleys.find_optima(fun, bounds, maximize=True, budget=20_000, vectorized=True)
    for size in (budget, 10 * budget):
        started, inside[0] = time.perf_counter(), 0.0
        valleys.find_optima(timed, bounds, maximize=True, budget=size, seed=1, vectorized=True)
        own = time.perf_counter() - started - inside[0]
        print(f"budget {size:,}: {own / size * 1e6:.1f} µs of own time per evaluation")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--fresh", action="store_true", help="discard the cached runs first")
    parser.add_argument("--overhead", action="store_true", help="time the search on problem 9")
    options = parser.parse_args()
    if options.overhead:
        return overhead()
    if options.fresh or not RESULTS.exists():
        RESULTS.write_text("problem,seed,peak_ratio,f1\n")
    done = set(pd.read_csv(RESULTS).set_index(["problem", "seed"]).index)
    with RESULTS.open("a", buffering=1) as file:
        for seed in range(FIRST_SEED, FIRST_SEED + options.runs):
            for number in PROBLEMS:
                if (number, seed) not in done:
                    ratio, f1 = score(number, seed, function(number))
                    print(number, seed, f"{ratio:.6f}", f"{f1:.6f}", sep=",", file=file)
    runs = pd.read_csv(RESULTS)
    print(runs.groupby("problem")[["peak_ratio", "f1"]].mean().round(3).T.to_string())
    by_seed = runs.groupby("seed")[["peak_ratio", "f1"]].mean()
    return print(by_seed.agg(["mean", "sem", "count"]).round(4))


if __name__ == "__main__":
    main()
