"""How often an answer is the best there is, by what `Result.evidence` has said of it.

    python benchmarks/run.py evidence

An answer counts as the best if it is within 1e-4 of the known optimum.
"""

import revision
from problems import cec2006
from scipy.optimize import NonlinearConstraint
from stored import Case, grid, measures

import valleys
from runs import quality

RIGHT = 1e-4


def cases() -> list[Case]:
    constrained = {name: len(problem.bounds) for name, problem in cec2006.problems().items()}
    return [
        *grid("classic", quality.dimensions("classic"), (200, 1000), 4),
        *grid("bbob", quality.numbered(24, 2), (200, 1000, 5000), 2),
        *grid("bbob", quality.numbered(24, 5), (200, 1000, 5000), 2),
        *grid("bbob", quality.numbered(24, 10), (200, 1000, 5000), 1),
        *grid("cec2006", constrained, [300], 1),
    ]


def measure(case: Case) -> tuple[bool, int, int]:
    options = {"budget": case.budget, "seed": case.seed}
    if case.suite == "cec2006":
        problem = cec2006.problems()[case.problem]
        rules = [lambda x: problem(x)[1]] * (problem.inequalities > 0)
        rules += [NonlinearConstraint(lambda x: problem(x)[2], 0, 0)] * (problem.equalities > 0)
        options |= {"constraints": rules, "equality_tolerance": cec2006.TOLERANCE}
        found = valleys.minimize(lambda x: problem(x)[0], problem.bounds, **options)
        lowest = problem.best
    else:
        rows, box, lowest = quality.load(case)
        found = valleys.minimize(rows, box, vectorized=True, **options)
    is_best = found.success and found.fun - lowest <= RIGHT
    return is_best, found.evidence.hits, found.evidence.searches


if __name__ == "__main__":
    path = revision.own_path("evidence", "auto")
    measures(path, cases(), measure, "best", "hits", "searches")
