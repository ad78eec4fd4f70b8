"""Is `find_optima` right when it says that more optima are unlikely, or that they may exist?

python benchmarks/run.py outlook

The budgets are cut until optima are missed, on problems whose count of optima is known.
"""

import numpy as np
import revision
from stored import RESULTS, Case, grid, measures

import valleys
from runs import minima, niching

RUNS = 5
COUNTS = {"camel": 6, "egg-box": 64, "level egg-box": 36, "Rastrigin": 121, "Styblinski": 64}


def cases() -> list[Case]:
    dims = {name: len(minima.PROBLEMS[name][1]) for name in COUNTS}
    local = grid("minima", dims, (100, 300, 1000, 3000, 10_000), RUNS)
    return local + [
        case for share in (0.003, 0.01, 0.03, 0.1) for case in niching.cases(RUNS, share)
    ]


def judge(case: Case) -> tuple[bool, float]:
    """Whether more were called unlikely, and the share of the optima that was found."""
    if case.suite == "niching":
        (result, found), count = niching.solve(case), niching.PROBLEMS[int(case.problem)][1]
    else:
        fun, box = minima.PROBLEMS[case.problem]
        result = valleys.find_optima(fun, box, gap=np.inf, budget=case.budget, seed=case.seed)
        found = minima.judge(fun, box, [optimum.x for optimum in result.optima])[0]
        count = COUNTS[case.problem]
    return "unlikely" in result.message, min(found / count, 1)


if __name__ == "__main__":
    path = RESULTS / "outlook" / f"find_optima@{revision.current('outlook')}.csv"
    runs = measures(path, cases(), judge, "unlikely", "found")
    complete = runs.assign(complete=runs["found"] == 1).groupby("unlikely")
    print(
        complete.agg(runs=("found", "size"), complete=("complete", "mean"), found=("found", "mean"))
    )
