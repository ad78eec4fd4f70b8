"""`fit` beside its peers. Finished runs are kept in `results/fits/`.

python benchmarks/run.py fits nist|everyday|ode|scaling
"""

import contextlib
import functools
import sys
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import revision
from problems import everyday_fits, nist, ode_fits
from scipy import optimize
from stored import RESULTS, Case, grid, scores
from tables import fitting

import valleys

PEER_BUDGETS = {"nist": 12_000, "everyday": 5000}  # above the median of `fit`'s own calls


class SpentError(BaseException):
    pass


class Tally:
    """Counts a peer's calls, and stops it at the goal or the budget."""

    def __init__(self, residuals, goal: float, budget: int) -> None:
        self.residuals, self.goal, self.budget = residuals, goal, budget
        self.calls, self.solved = 0, False

    def __call__(self, p: np.ndarray) -> np.ndarray:
        self.calls += 1
        found = np.nan_to_num(self.residuals(np.asarray(p)), nan=1e100).clip(-1e100, 1e100)
        self.solved = bool(found @ found <= self.goal)
        if self.solved or self.calls >= self.budget:
            raise SpentError
        return found


def restarted(tally: Tally, size: int, rng: np.random.Generator) -> None:
    """SciPy's `least_squares`, from ones and then from signs and magnitudes drawn at random."""
    start = np.ones(size)
    while True:
        optimize.least_squares(tally, start, method="lm", x_scale="jac", ftol=1e-12, xtol=1e-12)
        start = rng.choice([-1, 1, 1, 1], size) * 10 ** rng.normal(0, 2, size)


def lmfit_method(method: str, tally: Tally, size: int, rng: np.random.Generator) -> None:
    """These need a box, so they get ±1000. A local fit follows, as lmfit's manual advises."""
    import lmfit

    given = lmfit.create_params(
        **{f"p{k}": {"value": 1, "min": -1e3, "max": 1e3} for k in range(size)}
    )
    while True:
        options = {
            "method": method,
            "seed": int(rng.integers(1 << 30)),
            "max_nfev": int(0.8 * tally.budget),
        }
        found = lmfit.minimize(
            lambda p: tally([*p.valuesdict().values()]), given, calc_covar=False, **options
        )
        lmfit.minimize(lambda p: tally([*p.valuesdict().values()]), found.params)


PEERS = {
    "curve_fit": lambda tally, size, rng: optimize.leastsq(
        tally, np.ones(size), maxfev=tally.budget
    ),
    "restarted least_squares": restarted,
    **{
        f"lmfit {method}": functools.partial(lmfit_method, method)
        for method in ("differential_evolution", "dual_annealing", "basinhopping")
    },
}


def load(case: Case) -> nist.Problem:
    return (
        nist.problem(case.problem)
        if case.suite == "nist"
        else everyday_fits.problem(case.problem, case.seed)
    )


def seconds_to_solve(solver: str, case: Case) -> float:
    """Infinite if the best fit is missed."""
    model, x, y, size, goal = load(case)
    started = time.process_time()
    if solver == "fit":
        solved = valleys.fit(model, x, y, bounds=[None] * size, seed=case.seed).fun <= goal
    else:
        tally = Tally(lambda p: model(x, *p) - y, goal, PEER_BUDGETS[case.suite])
        with contextlib.suppress(SpentError, ValueError), warnings.catch_warnings(action="ignore"):
            PEERS[solver](tally, size, np.random.default_rng(case.seed))
        solved = tally.solved
    return time.process_time() - started if solved else np.inf


def stored(suite: str, solver: str, cases: list[Case], score) -> pd.Series:
    ours = solver in ("fit", "least_squares", "minimize")
    name = f"{solver}@{revision.current('fits')}" if ours else solver.replace(" ", "-")
    return scores(RESULTS / "fits" / suite / f"{name}.csv", cases, functools.partial(score, solver))


def without_a_start(suite: str, names: list[str]) -> None:
    for solver in ("fit", *PEERS):
        cases = grid(suite, dict.fromkeys(names, 0), [0], 10 if solver == "fit" else 2)
        seconds = stored(suite, solver, cases, seconds_to_solve)
        solved = np.isfinite(seconds)
        print(f"{solver}: {solved.sum()} of {len(cases)} runs ({solved.mean():.1%})")
        if solver == "fit":
            missed = (~solved).groupby("problem").sum()
            print(f"  median {seconds.median():.2f} s; misses: {missed[missed > 0].to_dict()}")


def from_start_1() -> None:
    solved, worst = 0, 0.0
    for name, facts in nist.CERTIFIED.items():
        model, x, y, _, goal = nist.problem(name)
        found = valleys.fit(model, x, y, x0=facts["start1"], covariance="classical", seed=1001)
        ratios = np.sort([*found.errors.values()]) / np.sort(facts["standard_deviations"])
        solved, worst = (
            solved + (found.fun <= goal),
            max(worst, (name != "lanczos1") * abs(ratios - 1).max()),
        )
    print(
        f"From Start 1: {solved} of 27. The standard errors are within {worst:.2g}, Lanczos1 aside."
    )


def calls_to_solve(solver: str, case: Case) -> float:
    residuals, box, goal = ode_fits.problem(case.problem, case.seed)
    tally, rng = Tally(residuals, goal, fitting.MOST_CALLS), np.random.default_rng(case.seed)
    with contextlib.suppress(SpentError), warnings.catch_warnings(action="ignore"):
        if solver == "least_squares":
            valleys.least_squares(tally, box, seed=case.seed, budget=10**6)
        elif solver == "minimize":
            valleys.minimize(
                lambda p: np.sum(tally(p) ** 2), box, seed=case.seed, budget=tally.budget
            )
        while True:
            optimize.least_squares(tally, rng.uniform(*box.T), bounds=box.T, x_scale="jac")
    return tally.calls if tally.solved else np.inf


def in_a_box() -> None:
    cases = grid("ode", dict.fromkeys(ode_fits.MODELS, 0), [0], 20)
    solvers = "least_squares", "minimize", "restarted SciPy"
    calls = pd.DataFrame(
        {solver: stored("ode", solver, cases, calls_to_solve) for solver in solvers}
    )
    print(calls.groupby("problem").median(), fitting.differential_equations(), sep="\n")


def scaling() -> None:
    def model(x, a, tau, w, phase):
        return a * np.exp(-x / tau) * np.sin(w * x + phase)

    for count in (1000, 10_000, 100_000):
        x = np.linspace(0, 10, count)
        y = model(x, 2, 4, 9, 1) + np.random.default_rng(0).normal(0, 0.1, count)
        tracemalloc.start()
        started, found = time.process_time(), valleys.fit(model, x, y, seed=1001)
        seconds, peak = time.process_time() - started, tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"{count:,} points: {seconds:.1f} s, {found.nfev:,} calls, {peak:.0f} MB")


if __name__ == "__main__":
    {
        "nist": lambda: (without_a_start("nist", [*nist.CERTIFIED]), from_start_1()),
        "everyday": lambda: without_a_start("everyday", [*everyday_fits.FITS]),
        "ode": in_a_box,
        "scaling": scaling,
    }[sys.argv[1]]()
