"""Runs of ngspice until the best fit of `examples/calibration`, beside SciPy's `least_squares`.

python benchmarks/run.py calibration
"""

import contextlib
from pathlib import Path

import numpy as np
import revision
from scipy import optimize
from stored import Case, grid, scores
from tables import fitting

from runs.fits import SpentError, Tally
from valleys.cli.calibrate import datasets_of, load_calibration
from valleys.fitting.calibration import calibrate_program
from valleys.fitting.costs.program import ProgramCost
from valleys.problem.space import Space

EXAMPLE = Path(__file__).parents[2] / "examples" / "calibration" / "problem.toml"
GOAL = 135.43 + 0.1  # of chi-square: within a third of a standard error of the best fit
STEP = 1e-4  # of the peer's differences; at its default, six digits show no slope


def by_us(case: Case) -> float:
    problem = load_calibration(EXAMPLE, None, {}, {})
    options = problem.options | {"seed": case.seed, "target": GOAL}
    fit = calibrate_program(problem.fun, datasets_of(problem.fun), problem.bounds, options)
    counts, values = fit.history.T
    return counts[values <= GOAL].min(initial=np.inf)


def by_scipy(case: Case) -> float:
    problem = load_calibration(EXAMPLE, None, {}, {})
    space = Space(problem.bounds)
    cost = ProgramCost(problem.fun, datasets_of(problem.fun), space.naming)
    tally = Tally(lambda x: cost.residuals_of(cost.curve(x)[None])[0], GOAL, fitting.MOST_CALLS)
    low, high = np.log([space.low, space.high])
    rng = np.random.default_rng(case.seed)
    with contextlib.suppress(SpentError):
        while True:  # on logarithms, which are scaled to lie between 1 and 2
            optimize.least_squares(
                lambda u: tally(np.exp(low + (u - 1) * (high - low))),
                rng.uniform(1, 2, space.size),
                bounds=(1, 2),
                diff_step=STEP,
            )
    return tally.calls if tally.solved else np.inf


if __name__ == "__main__":
    cases = grid("ngspice", {"ringing": 4}, [0], 40)
    ours = revision.own_path("fits/ngspice", "least_squares")
    scores(ours, cases, by_us)
    scores(ours.with_name("restarted-SciPy.csv"), cases, by_scipy)
    print(fitting.calibration())
