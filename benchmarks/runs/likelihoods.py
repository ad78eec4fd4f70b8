"""`max_likelihood` with no start, beside iminuit's MIGRAD and HESSE from the truth and from afar.

python benchmarks/run.py likelihoods [REPEATS]
"""

import sys

import numpy as np
import revision
from iminuit import Minuit
from problems.likelihoods import LIKELIHOODS, Likelihood
from stored import Case, grid, measures

import valleys

COLUMNS = "ours", "good start", "poor start", "converged", "value gap", "error gap", "nfev"


def by_iminuit(problem: Likelihood, data: np.ndarray, start: list[float]) -> Minuit:
    names = list(problem.truth)
    fit = Minuit(lambda p: -2 * problem.terms(data, *p).sum(), start, name=names)
    fit.limits = [problem.bounds.get(name, (None, None)) for name in names]
    with np.errstate(all="ignore"):
        return fit.migrad().hesse()


def measure(case: Case) -> list[float]:
    """Return each side's −2 log L, and our largest gaps to iminuit, in parts of its errors."""
    problem = LIKELIHOODS[case.problem]
    data = problem.draw(np.random.default_rng(case.seed))
    ours = valleys.max_likelihood(problem.terms, problem.bounds, args=(data,), seed=case.seed)
    good = by_iminuit(problem, data, list(problem.truth.values()))
    poor = by_iminuit(problem, data, problem.poor_start)
    errors = np.array(good.errors)
    value_gap = np.abs((ours.x - good.values) / errors).max()
    error_gap = np.abs(np.sqrt(ours.covariance.diagonal()) / errors - 1).max()
    return [ours.fun, good.fval, poor.fval, good.valid, value_gap, error_gap, ours.nfev]


if __name__ == "__main__":
    from tables import fitting

    cases = grid("likelihoods", dict.fromkeys(LIKELIHOODS, 0), [0], int((sys.argv[1:] or [10])[0]))
    measures(revision.own_path("likelihoods", "iminuit"), cases, measure, *COLUMNS)
    print(fitting.likelihoods())
