"""Small budgets with integers, choices, constraints and noise, beside Optuna and random search.

    python benchmarks/run.py costly [--runs 8] [SOLVER ...]

What is stored is the true value at the point that a solver recommends, or infinity if that is not
feasible. Optuna's GPSampler needs PyTorch.
"""

import argparse
import functools
import math
import warnings

import numpy as np
import optuna
import revision
from problems.costly import PROBLEMS, Costly
from stored import FIRST_SEED, RESULTS, Case, measures, scores
from tables import costly

import valleys
from valleys.integrations import OptunaSampler
from valleys.problem.space import Space

_SAMPLERS = {
    "GP": lambda problem, seed: optuna.samplers.GPSampler(
        seed=seed, deterministic_objective=not problem.noise and problem.digits > 15
    ),
    "TPE": lambda problem, seed: optuna.samplers.TPESampler(seed=seed),
    "random": lambda problem, seed: optuna.samplers.RandomSampler(seed),
    "sampler": lambda problem, seed: OptunaSampler(
        budget=problem.budget, seed=seed, batch_size=problem.batch
    ),
}


def _suggest(trial: optuna.Trial, name: str, kind: object) -> object:
    if isinstance(kind, valleys.Choice) and kind.ordered:
        return kind.options[trial.suggest_int(name, 0, len(kind.options) - 1)]
    if isinstance(kind, valleys.Choice):
        return trial.suggest_categorical(name, kind.options)
    if isinstance(kind, valleys.Integer):
        return trial.suggest_int(name, kind.low, kind.high, log=kind.log)
    if isinstance(kind, valleys.Log):
        return trial.suggest_float(name, kind.low, kind.high, log=True)
    return trial.suggest_float(name, *kind)


def with_optuna(sampler: str, problem: Costly, seed: int) -> dict | None:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study, rng = optuna.create_study(sampler=_SAMPLERS[sampler](problem, seed)), _noise(seed)
    best = math.inf, None
    for _ in range(problem.budget // problem.batch):
        asked = []
        for trial in (study.ask() for _ in range(problem.batch)):
            asked.append((trial, {n: _suggest(trial, n, k) for n, k in problem.bounds.items()}))
        for trial, params in asked:
            value, limits = problem.measured(params, rng)
            for k, limit in enumerate(limits):
                trial.set_constraint(f"limit {k}", limit)
            # A failure is told as an infinity, so that the peers learn from it too.
            study.tell(trial, value if value == value else math.inf)
            if value < best[0] and max(limits, default=0) <= 0:
                best = value, params
    return best[1]


def _noise(seed: int) -> np.random.Generator:
    return np.random.default_rng([seed, 1])


def with_auto(problem: Costly, seed: int) -> dict | None:
    rng = _noise(seed)
    found = valleys.minimize(
        lambda **params: valleys.Outcome(*problem.measured(params, rng)),
        problem.bounds,
        budget=problem.budget,
        batch_size=problem.batch,
        noisy=problem.flagged,
        seed=seed,
        progress=False,
    )
    return found.params if found.success else None


def true_value(solver: str, case: Case) -> float:
    problem = PROBLEMS[case.problem]
    with warnings.catch_warnings(action="ignore"):
        solve = with_auto if solver == "auto" else functools.partial(with_optuna, solver)
        params = solve(problem, case.seed)
    return math.inf if params is None else problem.outcome(params)[0]


def reference(case: Case) -> tuple[float, float]:
    """The lowest value of a long search, and the median of random points."""
    problem, values = PROBLEMS[case.problem], []

    def true(**params: object) -> valleys.Outcome:
        values.append((found := problem.outcome(params))[0])
        return valleys.Outcome(*found)

    options = {"bounds": problem.bounds, "progress": False}
    space = Space(problem.bounds)
    for x in space.decode(_noise(0).random((100, len(problem.bounds)))):
        true(**space.naming.params(x))
    typical = np.nanmedian(values)
    slow = "sklearn" in problem.true.__code__.co_names[0]
    runs = [
        valleys.minimize(true, budget=400 if slow else 6000, seed=s, **options) for s in range(3)
    ]
    return min(run.fun for run in runs if run.success), typical


def cases(runs: int) -> list[Case]:
    """Here a case has the whole budget, and the dimension 1."""
    seeds = range(FIRST_SEED, FIRST_SEED + runs)
    return [
        Case("costly", name, 1, p.budget, seed) for seed in seeds for name, p in PROBLEMS.items()
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "solvers", nargs="*", metavar="SOLVER", help="auto, sampler, GP, TPE, random"
    )
    parser.add_argument("--runs", type=int, default=8)
    options = parser.parse_args()
    once = [case._replace(seed=0) for case in cases(1)]
    measures(costly.REFERENCE, once, reference, "lowest", "typical")
    for solver in options.solvers or costly.OURS:
        path = RESULTS / "costly" / f"{solver}.csv"
        path = revision.own_path("costly", solver) if solver in costly.OURS else path
        scores(path, cases(options.runs), functools.partial(true_value, solver))
