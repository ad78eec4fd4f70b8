"""`find_optima` on the 20 problems of the CEC2013 niching suite.

python benchmarks/run.py niching
"""

import ioh
import numpy as np
import revision
from stored import RESULTS, Case, grid, measures

import valleys

RUNS = 20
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


def cases(runs: int, share: float = 1) -> list[Case]:
    """`share` is of each problem's official budget."""
    listed = [
        case
        for number, (box, *_, budget) in PROBLEMS.items()
        for case in grid(
            "niching", {str(number): len(box)}, [int(budget // len(box) * share)], runs
        )
    ]
    return sorted(listed, key=lambda case: case.seed)


def solve(case: Case) -> tuple[valleys.Result, float]:
    """The result, and how many of the global optima it has, averaged over the five accuracies."""
    bounds, count, height, radius, _ = PROBLEMS[int(case.problem)]
    problem = ioh.get_problem(1100 + int(case.problem), 1, case.dim, ioh.ProblemClass.CEC2013)
    options = {"budget": case.budget, "seed": case.seed, "vectorized": True, "progress": False}
    result = valleys.find_optima(lambda x: problem(x.tolist()), bounds, maximize=True, **options)
    reported, kept = [optimum for optimum in result.optima if optimum.is_global], []
    for optimum in reported:
        if all(np.linalg.norm(optimum.x - other.x) > radius for other in kept):
            kept.append(optimum)
    misses = np.abs([optimum.fun - height for optimum in kept])
    return result, np.mean([min(count, np.sum(misses <= accuracy)) for accuracy in ACCURACIES])


def score(case: Case) -> tuple[float, float]:
    """The peak ratio, and the F1 of the optima that are marked global."""
    (result, found), count = solve(case), PROBLEMS[int(case.problem)][1]
    return found / count, 2 * found / (count + sum(optimum.is_global for optimum in result.optima))


if __name__ == "__main__":
    path = RESULTS / "niching" / f"find_optima@{revision.current('niching')}.csv"
    runs = measures(path, cases(RUNS), score, "peak_ratio", "f1")
    print(runs.groupby("problem", sort=False).mean().round(3).T.to_string())
    print(runs.groupby("seed").mean().agg(["mean", "sem"]).round(4))
