"""Solution quality of `auto` beside its peers. Finished runs are cached in `results/`.

python benchmarks/quality.py run bbob --optimisers auto,ARRDE [--fresh]
python benchmarks/quality.py show bbob
"""

import argparse
import csv
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import ioh
import numpy as np
from mixed_problems import MIXTURES, mixture
from peers import PEERS, Rows, best_value
from real_problems import problems

from valleys.suites import cec2013

RESULTS = Path(__file__).parent / "results"
FIRST_SEED = 1001  # tuning used seeds and BBOB instances below 100


class Case(NamedTuple):
    problem: str
    dim: int
    evals_per_dim: int
    seed: int


def cases(suite: str) -> Iterator[Case]:
    def grid(problems: object, dim: int, budget: int, runs: int) -> Iterator[Case]:
        seeds = range(FIRST_SEED, FIRST_SEED + runs)
        for seed, problem in itertools.product(seeds, problems):
            yield Case(str(problem), dim, budget, seed)

    if suite == "bbob":
        for dim, budget in itertools.product((10, 20), (200, 1000, 10000)):
            yield from grid(range(1, 25), dim, budget, 15 if (dim, budget) == (10, 10000) else 3)
    elif suite == "cec2013":
        yield from grid(range(1, 29), 30, 10000, 11)
        yield from grid(range(1, 29), 50, 10000, 5)
    elif suite == "mixed":
        for name, parts in MIXTURES.items():
            yield from grid([name], sum(parts.values()), 3000, 11)
    else:
        for name, (_, bounds) in problems().items():
            yield from grid([name], len(bounds), 3000, 21)


def load(suite: str, case: Case) -> tuple[Rows, np.ndarray, float | None]:
    """The function, its box, and its lowest value where that is known."""
    if suite == "bbob":
        problem = ioh.get_problem(int(case.problem), case.seed, case.dim)
        box = np.array([(-5.0, 5.0)] * case.dim)
        return lambda points: problem(points.tolist()), box, problem.optimum.y
    if suite == "cec2013":
        problem = cec2013(int(case.problem), case.dim)
        return problem, problem.bounds, problem.f_opt
    if suite == "mixed":
        return *mixture(case.problem), 0.0
    return *problems()[case.problem], None


def score(suite: str, case: Case, optimiser: object) -> float:
    """The final error (0 below 1e-8), or the final value where the optimum is unknown."""
    rows, bounds, f_opt = load(suite, case)
    target = -np.inf if f_opt is None else f_opt + 1e-8
    best = best_value(optimiser, rows, bounds, case.evals_per_dim * case.dim, target, case.seed)
    if f_opt is None:
        return best
    return 0.0 if best <= target else best - f_opt


def run(suite: str, optimiser: str, fresh: bool) -> None:
    path = RESULTS / suite / f"{optimiser}.csv"
    path.parent.mkdir(parents=True, exist_ok=True)
    if fresh or not path.exists():
        path.write_text(",".join([*Case._fields, "score"]) + "\n")
    done = {tuple(row[:-1]) for row in csv.reader(path.read_text().splitlines())}
    with path.open("a", buffering=1) as file:
        for case in cases(suite):
            if (key := tuple(map(str, case))) not in done:
                print(*key, f"{score(suite, case, optimiser):.10g}", sep=",", file=file)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["run", "show"])
    parser.add_argument("suite", choices=["bbob", "cec2013", "mixed", "real"])
    parser.add_argument("--optimisers", default=",".join(["auto", *PEERS]))
    parser.add_argument("--fresh", action="store_true", help="discard their cached runs first")
    options = parser.parse_args()
    if options.action == "run":
        for optimiser in options.optimisers.split(","):
            run(options.suite, optimiser, options.fresh)
    else:
        from quality_tables import show

        show(options.suite, RESULTS / options.suite)


if __name__ == "__main__":
    main()
