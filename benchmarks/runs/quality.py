"""Solution quality of `auto` beside its peers. Finished runs are kept in `results/`.

python benchmarks/run.py quality run bbob --optimisers auto,ARRDE
python benchmarks/run.py quality show bbob
"""

import argparse
import functools
from pathlib import Path

import ioh
import numpy as np
import revision
from problems.classic import CLASSIC, classic
from problems.mixed import MIXTURES, mixture
from problems.real import problems
from stored import RESULTS, Case, grid, read, scores
from tables.common import side_by_side
from tables.searches import reached

from runs.peers import PEERS, Rows, best_value
from valleys.suites import cec2013


def numbered(count: int, dim: int) -> dict[str, int]:
    return {str(number): dim for number in range(1, count + 1)}


def dimensions(suite: str) -> dict[str, int]:
    if suite == "mixed":
        return {name: sum(parts.values()) for name, parts in MIXTURES.items()}
    listed = CLASSIC if suite == "classic" else problems()
    return {name: len(problem[1]) for name, problem in listed.items()}


def cases(table: str) -> list[Case]:
    if table == "small":
        cells = [("bbob", numbered(24, dim)) for dim in (2, 5, 10)] + [
            ("classic", dimensions("classic"))
        ]
        return [
            case
            for budgets, runs in (((10, 25, 50), 5), ((100, 200), 2), ((1000,), 1))
            for suite, problems in cells
            for case in grid(suite, problems, budgets, runs * (2 if suite == "classic" else 1))
        ]
    if table == "bbob":
        return [c for d in (10, 20) for c in grid("bbob", numbered(24, d), (200, 1000, 10000), 3)]
    if table == "cec2013":
        return grid(table, numbered(28, 30), [10000], 11) + grid(
            table, numbered(28, 50), [10000], 5
        )
    return grid(table, dimensions(table), [3000], 11 if table == "mixed" else 21)


def load(case: Case) -> tuple[Rows, np.ndarray, float | None]:
    """The function, its box, and its lowest value where that is known."""
    if case.suite == "bbob":
        problem = ioh.get_problem(int(case.problem), case.seed, case.dim)
        box = np.array([(-5.0, 5.0)] * case.dim)
        return lambda points: problem(points.tolist()), box, problem.optimum.y
    if case.suite == "classic":
        return classic(case.problem, case.seed)
    if case.suite == "cec2013":
        problem = cec2013(int(case.problem), case.dim)
        return problem, problem.bounds, problem.f_opt
    if case.suite == "mixed":
        return *mixture(case.problem), 0.0
    return *problems()[case.problem], None


def score(case: Case, optimiser: object) -> float:
    """The final error (0 below 1e-8), or the final value where the optimum is unknown."""
    rows, bounds, f_opt = load(case)
    target = -np.inf if f_opt is None else f_opt + 1e-8
    best = best_value(optimiser, rows, bounds, case.budget, target, case.seed)
    if f_opt is None:
        return best
    return 0.0 if best <= target else best - f_opt


@functools.cache
def best_known(problem: str) -> float:
    """The lowest value that a peer has found on one of the `real` problems."""
    files = (Path(__file__).parents[1] / "results" / "real").glob("*.csv")
    return min(
        read(path).xs(problem, level="problem").min() for path in files if path.stem in PEERS
    )


def path_of(table: str, optimiser: str) -> Path:
    """Our own runs are kept under the revision that made them."""
    name = optimiser if optimiser in PEERS else f"{optimiser}@{revision.current(table)}"
    return RESULTS / table / f"{name}.csv"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["run", "show"])
    parser.add_argument("table", choices=["small", "bbob", "cec2013", "mixed", "real"])
    parser.add_argument("--optimisers", default="auto")
    parser.add_argument("--most", type=int, default=10_000, help="evaluations per variable")
    options = parser.parse_args()
    if options.action == "run":
        for optimiser in options.optimisers.split(","):
            scorer = functools.partial(score, optimiser=optimiser)
            wanted = [case for case in cases(options.table) if case.evals_per_dim <= options.most]
            scores(path_of(options.table, optimiser), wanted, scorer)
    else:
        runs = side_by_side(options.table, "auto")
        if options.table in ("small", "bbob"):
            means = reached(runs).groupby(["suite", "evals_per_dim", "dim"]).mean()
        else:
            means = runs.groupby(["dim", "problem"]).mean()
        print(means.to_string(float_format="{:.4g}".format))


if __name__ == "__main__":
    main()
