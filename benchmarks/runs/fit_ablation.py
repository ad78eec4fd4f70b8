"""What each group of a fit's guesses, and each kind of symmetry, is worth.

Without a group of guesses, fits are missed or take more calls. Without a symmetry, the same curve
comes with other parameters, such as a negative width, or with other rivals.

python benchmarks/run.py fit_ablation [SEEDS]
"""

import functools
import sys
from collections.abc import Iterator
from unittest import mock

import numpy as np
import pandas as pd
import revision
from problems import everyday_fits, nist
from stored import Case, grid, measures, scores

import valleys
from runs.fits import load
from valleys.fitting.solver import guesses
from valleys.fitting.solver.symmetry import Symmetries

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


def _at_once(value: object) -> Iterator[None]:
    """Return a search that evaluates nothing."""
    yield from ()
    return value


SYMMETRIES = {
    "signs": {"_flips": lambda self, x: iter(())},
    "turns": {"_periods": lambda self, best: _at_once({})},
    "order of terms": {"_sorting_swaps": lambda self, x: iter(())},
    "swapped parameters": {"by_swaps": lambda self, best, responses: _at_once([])},
    "aliases": {"unaliased": lambda self, x: []},
}


def changes_without(symmetry: str, case: Case) -> list[float]:
    """Return whether the parameters change, whether the notes do, and the share of calls saved."""
    model, x, y, size, _ = load(case)
    fit = functools.partial(valleys.fit, model, x, y, bounds=[None] * size, seed=case.seed)
    whole = fit()
    with mock.patch.multiple(Symmetries, **SYMMETRIES[symmetry]):
        without = fit()
    has_moved = not np.allclose(whole.x, without.x, rtol=1e-2)
    return [has_moved, len(whole.notes) != len(without.notes), 1 - without.nfev / whole.nfev]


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
    for symmetry in SYMMETRIES:
        path = revision.own_path("fits/ablation", symmetry.replace(" ", "-"))
        measure = functools.partial(changes_without, symmetry)
        shares = measures(path, cases, measure, "moved", "other notes", "calls saved").mean()
        print(symmetry, shares.round(3).to_dict())
