"""Concentric ripples and narrow wells at 1000·D evaluations, beside biteopt and restarted SLSQP.

python benchmarks/run.py deceptive
"""

import functools

import revision
from problems.deceptive import DIMENSIONS, deceptive
from stored import RESULTS, Case, grid, scores

import valleys
from runs.peers import best_value

SOLVED = 1e-4
CASES = [case for kind, dims in DIMENSIONS.items() for case in grid(kind, dims, [1000], 20)]


def solved(optimiser: str, case: Case) -> bool:
    rows, bounds, _ = deceptive(case.problem, case.seed)
    return best_value(optimiser, rows, bounds, case.budget, SOLVED, case.seed) <= SOLVED


def solved_without_a_budget(case: Case) -> bool:
    rows, bounds, _ = deceptive(case.problem, case.seed)
    return valleys.minimize(rows, bounds, vectorized=True, seed=case.seed).fun <= SOLVED


if __name__ == "__main__":
    for peer in ("biteopt", "SLSQP", "scipy-annealing"):
        scores(RESULTS / "deceptive" / f"{peer}.csv", CASES, functools.partial(solved, peer))
    scores(revision.own_path("deceptive", "auto"), CASES, functools.partial(solved, "auto"))
    scores(revision.own_path("deceptive", "unlimited"), CASES, solved_without_a_budget)
