"""The paper's method under other definitions of a stall. It takes about 20 minutes."""

from unittest import mock

import numpy as np
import pandas as pd

import valleys
from valleys.methods.paper import method as paper

# The share of LaF's budget, and the fewest rounds.
RULES = {"never": (1, 0), "1/10": (1 / 10, 25), "1/40": (1 / 40, 25), "1/80": (1 / 80, 25)}
SMALL_BUDGET_RULES = {"never": (1, 0), "1/80": (1 / 80, 25), "1/80, no floor": (1 / 80, 0)}
SEEDS = range(8)


def mean_error(function: int, dim: int, evals_per_dim: int, share: float, rounds: int) -> float:
    problem, method = valleys.suites.cec2013(function, dim), paper.KbpLafCmaes(kbp=share < 1)
    options = {"budget": evals_per_dim * dim, "target": problem.f_opt + 1e-8, "vectorized": True}
    with mock.patch.multiple(paper, _STALL_SHARE=share, _SHORTEST_STALL=rounds):
        runs = [valleys.minimize(problem, method=method, seed=seed, **options) for seed in SEEDS]
    return float(np.mean([max(run.fun - problem.f_opt, 1e-8) for run in runs]))


if __name__ == "__main__":
    for dim, budget, rules in (
        (10, 100, SMALL_BUDGET_RULES),
        (30, 10_000, RULES),
        (50, 10_000, RULES),
    ):
        errors = pd.DataFrame(
            {
                name: [mean_error(f, dim, budget, *rule) for f in range(1, 29)]
                for name, rule in rules.items()
            }
        )
        logs = np.log(errors + 0.01)
        ratios = np.exp(logs.sub(logs["never"], axis=0).mean())
        ranks = errors.round(8).rank(axis=1).mean()
        print(
            f"D = {dim}, {budget}·D",
            pd.DataFrame({"rank": ranks, "ratio": ratios}).round(2),
            sep="\n",
        )
