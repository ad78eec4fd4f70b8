"""Runs of ngspice until the best fit of `examples/calibration`, beside SciPy's `least_squares`.

python benchmarks/run.py calibration
"""

import contextlib
import functools
from pathlib import Path

import numpy as np
import revision
from scipy import optimize
from stored import Case, grid, scores
from tables import fitting

import valleys
from runs.fits import SpentError, Tally
from valleys.cli.calibrate import load_calibration, mismatch_of

EXAMPLE = Path(__file__).parents[2] / "examples" / "calibration" / "problem.toml"
GOAL = 135.43 + 0.1  # of chi-square: within a third of a standard error of the best fit
STEP = 1e-4  # of the peer's differences; at its default, six digits show no slope


def runs_to_solve(solver: str, case: Case) -> float:
    problem = load_calibration(EXAMPLE, {}, {})
    mismatch, names = mismatch_of(problem.fun), [*problem.bounds]
    tally = Tally(lambda x: mismatch(**dict(zip(names, x, strict=True))), GOAL, fitting.MOST_CALLS)

    def residuals(**values: float) -> np.ndarray:
        return tally([*values.values()])

    residuals._order, residuals._signal = mismatch._order, mismatch._signal
    low, high = np.log([(one.low, one.high) for one in problem.bounds.values()]).T
    rng = np.random.default_rng(case.seed)
    with contextlib.suppress(SpentError):
        if solver == "valleys":
            valleys.least_squares(residuals, problem.bounds, seed=case.seed, budget=10**6)
        while True:  # on logarithms, which are scaled to lie between 1 and 2
            optimize.least_squares(
                lambda u: tally(np.exp(low + (u - 1) * (high - low))),
                rng.uniform(1, 2, len(names)),
                bounds=(1, 2),
                diff_step=STEP,
            )
    return tally.calls if tally.solved else np.inf


if __name__ == "__main__":
    cases = grid("ngspice", {"ringing": 4}, [0], 40)
    ours = revision.own_path("fits/ngspice", "least_squares")
    scores(ours, cases, functools.partial(runs_to_solve, "valleys"))
    scores(ours.with_name("restarted-SciPy.csv"), cases, functools.partial(runs_to_solve, "SciPy"))
    print(fitting.calibration())
