"""How often 95 % errors, intervals and bands cover the truth, beside lmfit's errors and bands.

    python benchmarks/run.py coverage [REPEATS]

Both start from the truth, so that this measures the inference and not the search. lmfit gets the
weights that its manual suggests, and Student's t. It has no errors in x and no robust loss of its
own, so it gets SciPy's through `least_squares`.
"""

import contextlib
import inspect
import sys
import warnings

import lmfit
import numpy as np
import revision
from problems.simulated_fits import KINDS, Kind
from scipy import stats
from stored import Case, grid, measures

import valleys

COLUMNS = "errors", "intervals", "band", "reading", "noted", "lmfit errors", "lmfit band"
PLACES = 0.13, 0.5, 0.87  # of the way through the data's rows, at which bands are checked


def covered(low: np.ndarray, high: np.ndarray, truth: np.ndarray) -> float:
    low, high, truth = (
        np.concatenate([np.real(v), np.imag(v)][: 1 + np.iscomplexobj(truth)])
        for v in (low, high, truth)
    )
    return float(np.mean((low <= truth) & (truth <= high)))


def by_lmfit(kind: Kind, x: np.ndarray, y: np.ndarray, rows: np.ndarray) -> tuple[float, float]:
    names, options = list(inspect.signature(kind.model).parameters)[1:], kind.options
    if kind.groups or np.ndim(options.get("sigma")) == 2:
        return np.nan, np.nan
    model, loss = lmfit.Model(kind.model), options.get("loss", "linear")
    given = model.make_params(**dict(zip(names, kind.truth, strict=True)))
    if "constraints" in options:
        given["c"].set(expr="3.5 - a")
    sigma = np.sqrt(np.maximum(y, 1)) if loss == "poisson" else options.get("sigma", 1.0)
    robust = {
        "method": "least_squares",
        "fit_kws": {"loss": loss, "f_scale": options.get("f_scale")},
    }
    found = model.fit(
        y,
        given,
        x=x,
        weights=None if np.iscomplexobj(y) else np.ones(len(y)) / sigma,
        scale_covar=not (options.get("absolute_sigma") or loss == "poisson"),
        **(robust if "f_scale" in options else {}),
    )
    width = stats.t.isf(0.025, found.nfree) if found.scale_covar else 1.96
    values, errors = np.array([(p.value, p.stderr or 0) for p in found.params.values()]).T
    curve, spread = found.eval(x=kind.x[rows]), 0
    with contextlib.suppress(Exception):
        spread = found.eval_uncertainty(x=kind.x[rows], sigma=0.95)
    truth = kind.model(kind.x[rows], *kind.truth)
    return (
        covered(values - width * errors, values + width * errors, np.array(kind.truth)),
        covered(curve - spread, curve + spread, truth),
    )


def measure(case: Case) -> list[float]:
    kind, rng = KINDS[case.problem], np.random.default_rng(case.seed)
    truth, clean = np.array(kind.truth, float), kind.model(kind.x, *kind.truth)
    x, y = kind.x + kind.sigma_x * rng.standard_normal(len(kind.x)), kind.noise(rng, clean)
    options = kind.options | {"x0": truth, "seed": case.seed, "sigma_x": kind.sigma_x or None}
    rows = (np.array(PLACES) * len(x)).astype(int)
    with warnings.catch_warnings(action="ignore"):
        if kind.groups:
            every = [y, *(kind.noise(rng, clean) for _ in range(kind.groups - 1))]
            found = valleys.fit_groups(kind.model, x, every, **options, search="local")[0]
        else:
            found = valleys.fit(kind.model, x, y, **options)
        noted, limits = bool(found.notes), np.array([*found.intervals().values()])
        theirs = by_lmfit(kind, x, y, rows)
    known = options.get("absolute_sigma") or options.get("loss") == "poisson"
    errors = (1.96 if known else stats.t.isf(0.025, found.dof)) * np.array([*found.errors.values()])
    return [
        covered(found.x - errors, found.x + errors, truth),
        covered(*limits.T, truth),
        covered(*found.band(kind.x[rows]), clean[rows]),
        covered(*found.band(kind.x[rows], prediction=True), kind.noise(rng, clean)[rows]),
        noted,
        *theirs,
    ]


if __name__ == "__main__":
    cases = grid("coverage", dict.fromkeys(KINDS, 0), [0], int((sys.argv[1:] or [200])[0]))
    found = measures(revision.own_path("fits", "coverage"), cases, measure, *COLUMNS)
    print(found.groupby("problem", sort=False).mean().round(3).to_string())
