"""The coverage and the width of 95 % errors under noise that is not white, beside the peers'.

    python benchmarks/run.py error_bars [REPEATS]

All start from the truth. The peer is lmfit with Student's t, or iminuit for a likelihood. For each
parameter, a run stores its miss and its half-width, and the same for the peer.
"""

import inspect
import sys
import warnings

import lmfit
import numpy as np
import revision
from problems.likelihoods import LIKELIHOODS
from problems.noises import NOISES
from scipy import stats
from stored import Case, grid, measures

import valleys
from runs.likelihoods import by_iminuit

MOST = 5  # parameters
PARTS = "miss", "half", "peer miss", "peer half"
COLUMNS = [f"{part} {k}" for part in PARTS for k in range(MOST)]
NOISIER = 10  # times, for the first group of a shared fit that has a noisy one

Estimate = tuple[np.ndarray, np.ndarray]  # the misses, and the half-widths


def of_a_curve(name: str, seed: int) -> tuple[Estimate, Estimate]:
    kind = NOISES[name]
    rng = np.random.default_rng(seed)
    truth = np.array(kind.truth, float)
    clean = kind.model(kind.x, *truth)
    curves = np.array([kind.noise(rng, clean) for _ in range(kind.groups or 1)])
    if "noisy group" in name:
        curves[0] = clean + NOISIER * (curves[0] - clean)
    options = kind.options | {"x0": truth, "search": "local", "seed": seed}
    if kind.groups:
        found = valleys.fit_groups(kind.model, kind.x, curves, **options)[0]
    else:
        found = valleys.fit(kind.model, kind.x, curves[0], **options)
    is_counts = "loss" in options
    quantile = 1.96 if is_counts else stats.t.isf(0.025, found.dof)
    ours = found.x - truth, quantile * np.sqrt(found.covariance.diagonal())

    names = list(inspect.signature(kind.model).parameters)[1:]
    shared = kind.options.get("shared", ())
    keys = [[n if n in shared else f"{n}{g}" for n in names] for g in range(len(curves))]
    given = lmfit.create_params(**{k: v for own in keys for k, v in zip(own, truth, strict=True)})
    sigma = np.sqrt(np.maximum(curves, 1)) if is_counts else 1

    def residuals(p: lmfit.Parameters) -> np.ndarray:
        fitted = [kind.model(kind.x, *(p[key].value for key in own)) for own in keys]
        return ((curves - fitted) / sigma).ravel()

    peer = lmfit.minimize(residuals, given, scale_covar=not is_counts).params
    values, errors = np.array([(peer[key].value, peer[key].stderr or 0) for key in keys[0]]).T
    return ours, (values - truth, quantile * errors)


def of_a_likelihood(name: str, seed: int) -> tuple[Estimate, Estimate]:
    problem = LIKELIHOODS[name]
    data = problem.draw(np.random.default_rng(seed))
    truth = np.array([*problem.truth.values()])
    options = {"args": (data,), "search": "local", "seed": seed}
    found = valleys.max_likelihood(problem.terms, problem.bounds, problem.truth, **options)
    peer = by_iminuit(problem, data, truth.tolist())
    ours = found.x - truth, 1.96 * np.sqrt(found.covariance.diagonal())
    return ours, (peer.values - truth, 1.96 * np.array(peer.errors))


def measure(case: Case) -> np.ndarray:
    estimate = of_a_curve if case.problem in NOISES else of_a_likelihood
    with warnings.catch_warnings(action="ignore"):
        ours, peers = estimate(case.problem, case.seed)
    row = np.full((len(PARTS), MOST), np.nan)
    row[:, : len(ours[0])] = np.abs([*ours, *peers])
    return np.array([float(f"{value:.3g}") for value in row.flat])


if __name__ == "__main__":
    from tables import fitting

    names = dict.fromkeys([*NOISES, *LIKELIHOODS], 0)
    cases = grid("error bars", names, [0], int((sys.argv[1:] or [400])[0]))
    measures(revision.own_path("error_bars", "coverage"), cases, measure, *COLUMNS)
    print(fitting.error_bars())
