"""What each group of a fit's guesses is worth: the misses and the calls without it.

python benchmarks/run.py fit_ablation [SEEDS]
"""

import functools
import sys
from unittest import mock

import numpy as np
import pandas as pd
import revision
from problems import everyday_fits, nist
from stored import Case, grid, scores

import valleys
from runs.fits import load
from valleys.fitting.solver import guesses

GROUPS = {
    "nothing": [],
    "plain numbers": ["number", "large", "small"],
    "heights and slopes": ["height", "slope"],
    "places": ["place", "outside", "hump", "logarithm"],
    "widths and rates": ["width", "rate", "square", "sharpness"],
    "powers of x": ["like x", "per x"],
    "periodogram": ["frequency", "angular", "period", "angle"],
    "known valleys": ["itself", "another"],
}


def calls_without(group: str, case: Case) -> float:
    """Return the calls of a fit, or infinity if it misses the best."""
    model, x, y, size, goal = load(case)
    kept = np.array([kind not in GROUPS[group] for kind in guesses._WEIGHTS])
    tables = {name: getattr(guesses, name) * kept for name in ("_USUAL", "_RHYTHMIC", "_PURSUING")}
    with mock.patch.multiple(guesses, **tables):
        found = valleys.fit(model, x, y, bounds=[None] * size, seed=case.seed)
    return found.nfev if found.fun <= goal else np.inf


if __name__ == "__main__":
    seeds = int((sys.argv[1:] or [4])[0])
    cases = grid("nist", dict.fromkeys(nist.CERTIFIED, 0), [0], seeds)
    cases += grid("everyday", dict.fromkeys(everyday_fits.FITS, 0), [0], seeds)
    calls = pd.DataFrame()
    for group in GROUPS:
        path = revision.own_path("fits/ablation", group.replace(" ", "-"))
        calls[group] = scores(path, cases, functools.partial(calls_without, group))
    logs = np.log(calls.replace(np.inf, np.nan))
    changes = logs.sub(logs["nothing"], axis=0)
    table = {"misses": logs.isna().sum(), "calls": np.exp(changes.mean()), "±": changes.sem()}
    print(pd.DataFrame(table).round(3))
