"""What each group of `auto`'s searches earns: the same runs without it.

    FIRST_SEED=101 python benchmarks/run.py ablation [GROUP ...]

Searches cover for each other, so they are left out in groups. A score is the share of targets
reached, or a logarithm of the error scaled to about that range.
"""

import functools
import math
import sys

import numpy as np
import quick
from problems import cec2006, deceptive
from problems.design import DESIGNS, HELD_OUT
from revision import own_path
from stored import RESULTS, TARGETS, Case, grid, read, scores
from tables.ablation import GROUPS, file_name

import valleys
from runs import design
from valleys.methods import Auto

RUGGED_BBOB = "3", "4", "15", "16", "17", "18", "19", "20", "21", "22", "23", "24"


def cases() -> list[Case]:
    constrained = {name: len(problem.bounds) for name, problem in cec2006.problems().items()}
    is_quick = [case for case in design.cases(2) if DESIGNS[case.problem].constraints is None]
    return [
        *grid("bbob", dict.fromkeys(RUGGED_BBOB, 10), [1000, 5000], 2),
        *grid("ripples", deceptive.DIMENSIONS["ripples"], [1000], 2),
        *grid("wells", deceptive.DIMENSIONS["wells"], [1000], 4),
        *grid("cec2006", constrained, [300], 1),
        *(case for case in is_quick if case.problem not in HELD_OUT),
    ]


def score(method: Auto, case: Case) -> float:
    if case.suite == "design":
        typical = read(RESULTS / "design" / "pycma.csv").xs(case.problem, level="problem").median()
        return -math.log10(design.by_us(method, case) / typical)
    if case.suite in quick.MEANINGS:
        return quick.score(case, method)
    rows, box, lowest = deceptive.deceptive(case.problem, case.seed)
    options = {"budget": case.budget, "target": lowest + TARGETS[-1], "seed": case.seed}
    found = valleys.minimize(rows, box, vectorized=True, method=method, **options)
    return float(np.mean(found.fun - lowest <= TARGETS))


def without(group: str, case: Case) -> float:
    schedules = Auto.schedules
    for row in GROUPS.get(group, []):
        schedules = tuple(schedule.without(f"main.{row}") for schedule in schedules)
    return score(type("Ablated", (Auto,), {"schedules": schedules})(), case)


if __name__ == "__main__":
    for group in sys.argv[1:] or ["nothing", *GROUPS]:
        scores(own_path("ablation", file_name(group)), cases(), functools.partial(without, group))
