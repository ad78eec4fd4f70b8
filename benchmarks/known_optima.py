"""How often the known optimum of a real or constrained problem is reached, in ten seeds."""

import sys
from pathlib import Path

import numpy as np
from constrained_problems import CONSTRAINED

import valleys

sys.path.append(str(Path(__file__).parents[1] / "examples"))
import enso
import lennard_jones
import thurber

SEEDS = range(1001, 1011)


def show(label: str, fun: object, bounds: list, goal: float, **options: object) -> None:
    if "budget" in options:  # a target would change how long a run without a budget goes on
        options["target"] = goal
    results = [valleys.minimize(fun, bounds, seed=s, progress=False, **options) for s in SEEDS]
    hits = sum(result.success and result.fun <= goal for result in results)
    median = np.median([result.nfev for result in results])
    print(f"| {label} | {hits} of {len(SEEDS)} | {median:,.0f} |", flush=True)


for name, fit in (("ENSO", enso), ("Thurber", thurber)):
    problem = fit.rss, fit.BOUNDS, fit.CERTIFIED_RSS * (1 + 1e-6)
    show(f"{name}, no budget", *problem, vectorized=True)
    paper = {"method": "kbp-laf-cmaes", "budget": 1e4 * len(fit.BOUNDS)}
    show(f"{name}, `kbp-laf-cmaes`", *problem, vectorized=True, **paper)
cluster = lennard_jones.energy, lennard_jones.BOUNDS, lennard_jones.LOWEST_ENERGY + 1e-6
show("Lennard-Jones, 13 atoms", *cluster, vectorized=True, budget=390_000)
for name, (fun, bounds, limits, best) in CONSTRAINED.items():
    show(
        name,
        fun,
        bounds,
        best + 1e-4 * abs(best),
        constraints=limits,
        equality_tolerance=1e-4,
        budget=1e4 * len(bounds),
    )
