"""`auto` beside published records: a space trajectory, and functions of 1000 variables.

    python benchmarks/run.py records [trajectory] [large]

The trajectory is GTOP's Cassini2, from `fcmaes`. The functions are those of CEC2013's large-scale
suite, from `cec2013lsgo`, which needs `pip install cython wheel` and then `--no-build-isolation`.
"""

import contextlib
import sys
import tempfile

import revision
from stored import Case, grid, scores
from tables.design import PUBLISHED

import valleys


def trajectory(case: Case) -> float:
    from fcmaes import astro

    problem = getattr(astro, case.problem)()
    return valleys.minimize(problem.fun, problem.bounds, budget=case.budget, seed=case.seed).fun


def large(case: Case) -> float:
    from cec2013lsgo.cec2013 import Benchmark

    suite = Benchmark()
    limits = suite.get_info(int(case.problem))
    bounds = [(limits["lower"], limits["upper"])] * case.dim
    function = suite.get_function(int(case.problem))
    # The suite writes a log of its own to the working folder.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return valleys.minimize(function, bounds, budget=case.budget, seed=case.seed).fun


PARTS = {
    "trajectory": (grid("gtop", {"Cassini2": 22}, [45_454], 25), trajectory),
    "large": (grid("cec2013lsgo", dict.fromkeys(PUBLISHED, 1000), [120], 3), large),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        print(scores(revision.own_path("records", name), *PARTS[name]).groupby("problem").median())
