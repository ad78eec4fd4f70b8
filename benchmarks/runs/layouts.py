"""What declaring items interchangeable gains, on the design problems that are layouts.

python benchmarks/run.py layouts
"""

import functools

import numpy as np
import revision
from problems.design import DESIGNS
from stored import Case, grid, scores

import valleys

LAYOUTS = "sensor coverage", "depots", "packing in a square", "wind farm"
SEEDS = 15


def score(is_declared: bool, case: Case) -> float:
    problem = DESIGNS[case.problem]
    rules = problem.constraints
    found = valleys.minimize(
        lambda sites: problem.loss(sites.ravel()),
        valleys.Array(problem.bounds[0], (case.dim // 2, 2), interchangeable=is_declared),
        constraints=rules and (lambda sites: rules(sites.ravel())),
        budget=case.budget,
        seed=case.seed,
    )
    return found.fun if found.success else np.inf


def cases() -> list[Case]:
    sizes = {name: (len(DESIGNS[name].bounds), DESIGNS[name].evals_per_dim) for name in LAYOUTS}
    return [
        c for name, (dim, per) in sizes.items() for c in grid("design", {name: dim}, [per], SEEDS)
    ]


if __name__ == "__main__":
    for name, is_declared in (("plain", False), ("declared", True)):
        found = scores(
            revision.own_path("layouts", name), cases(), functools.partial(score, is_declared)
        )
        print(name, found.groupby("problem").median().to_dict())
