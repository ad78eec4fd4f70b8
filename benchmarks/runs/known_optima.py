"""How often the known optimum of a real or constrained problem is reached, in ten seeds."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import revision
from problems import enso, thurber
from problems.constrained import CONSTRAINED
from stored import keep

import valleys

sys.path.append(str(Path(__file__).parents[2] / "examples"))
import lennard_jones

SEEDS = range(1001, 1011)


def measure(fun: object, bounds: list, goal: float, **options: object) -> dict[str, float]:
    if "budget" in options:  # a target would change how long a run without a budget goes on
        options["target"] = goal
    results = [valleys.minimize(fun, bounds, seed=s, progress=False, **options) for s in SEEDS]
    return {
        "runs": len(results),
        "solved": sum(result.success and result.fun <= goal for result in results),
        "evaluations": np.median([result.nfev for result in results]),
    }


rows = {}
for name, fit in (("ENSO", enso), ("Thurber", thurber)):
    problem = fit.rss, fit.BOUNDS, fit.CERTIFIED_RSS * (1 + 1e-6)
    rows[f"{name}, no budget"] = measure(*problem, vectorized=True)
    paper = {"method": "kbp-laf-cmaes", "budget": 1e4 * len(fit.BOUNDS)}
    rows[f"{name}, `kbp-laf-cmaes`"] = measure(*problem, vectorized=True, **paper)
cluster = lennard_jones.energy, lennard_jones.BOUNDS, lennard_jones.LOWEST_ENERGY + 1e-6
rows["Lennard-Jones, 13 atoms"] = measure(*cluster, vectorized=True, budget=390_000)
for name, (fun, bounds, limits, best) in CONSTRAINED.items():
    options = {"constraints": limits, "equality_tolerance": 1e-4, "budget": 1e4 * len(bounds)}
    rows[name] = measure(fun, bounds, best + 1e-4 * abs(best), **options)
keep("known", f"auto@{revision.current('known')}", pd.DataFrame(rows).T)
