"""`suggest` on the problems for small budgets, beside `minimize`; and how often its ranges hold.

python benchmarks/run.py campaigns
"""

import math
import warnings

import numpy as np
import pandas as pd
import revision
from problems.costly import PROBLEMS
from stored import Case, measures
from tables import costly

import valleys
from runs.costly import cases

RUNS = 5


def campaign(case: Case) -> tuple[float, int, int]:
    """The true value of its recommendation; the results with a range, and those within it."""
    problem, rng = PROBLEMS[case.problem], np.random.default_rng([case.seed, 1])
    rows, held = [], []
    with warnings.catch_warnings(action="ignore"):
        while True:
            new = valleys.suggest(
                problem.bounds,
                pd.DataFrame(rows),
                problem.batch,
                budget=problem.budget,
                seed=case.seed,
            )
            if len(rows) >= problem.budget:
                break
            for k, params in enumerate(new.to_dict("records")):
                value, limits = problem.measured(params, rng)
                limits = {f"constraint_{j + 1}": limit for j, limit in enumerate(limits)}
                rows.append(params | {"fun": value if math.isfinite(value) else "failed"} | limits)
                if (expected := new.attrs["expected"]) and math.isfinite(value):
                    held.append(expected[k]["low"] <= value <= expected[k]["high"])
        best = new.attrs["likeliest"] or new.attrs["best"]
        return problem.outcome(best["params"])[0] if best else math.inf, len(held), sum(held)


if __name__ == "__main__":
    measures(
        revision.own_path("campaigns", "suggest"),
        cases(RUNS),
        campaign,
        "score",
        "expected",
        "held",
    )
    print(costly.campaigns())
