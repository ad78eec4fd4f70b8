"""Turns the state of a run into a `Result`."""

import math
from typing import NamedTuple

import numpy as np

from valleys.engine.ledger import Best, Ledger, Standing
from valleys.problem.judge import Assessment
from valleys.problem.space import Space
from valleys.results.result import Optimum, Result, Stop
from valleys.search.archive import Archive
from valleys.search.hill_valley import nearest_valleys
from valleys.search.run import INFEASIBLE, Run

_BESIDE = 2e-3  # of the box: how far apart two searches end in a quartic bowl
_REPEATS, _REPEATS_PER_OPTIMUM = 5, 2  # calibrated by benchmarks/runs/outlook.py
_ENDINGS = {
    Stop.RUNNING: "The run is still going.",
    Stop.BUDGET: "The budget is spent.",
    Stop.TARGET: "The target is reached.",
    Stop.TIME_LIMIT: "The time is up.",
    Stop.CONVERGED: "The search has stopped improving.",
    Stop.EXHAUSTED: "Every possible point has been evaluated.",
    Stop.UNBOUNDED: "There is no optimum to find.",
    Stop.BARRED: "No more points could be found that satisfy the keep_feasible constraints.",
    Stop.CALLBACK: "The callback stopped the run.",
    Stop.FAILING: "The run ended early, because every evaluation failed.",
    Stop.ERROR: "An error ended the run.",
    Stop.INTERRUPTED: "The run was interrupted.",
}


class Ending(NamedTuple):
    stop: Stop
    seed: int
    first_error: str | None
    runaways: list[str]  # the variables along which the objective seems to improve for ever
    noisy: bool
    assessment: Assessment | None  # of the constraints, if there are any


def report(
    space: Space, run: Run, ledger: Ledger, standing: Standing, ending: Ending, gap: float | None
) -> Result:
    stop, seed, first_error, runaways, noisy, assessment = ending
    nfev, best = standing.nfev, standing.best
    if best is None:
        best = Best(np.full(space.size, np.nan), np.empty(0), math.nan, math.inf, 0.0)
    fun_error = None
    if noisy and run.verdict is not None:
        x, merits = run.verdict
        mean, count = float(np.mean(merits)), len(merits)
        best = Best(space.decode(x[None])[0], x, ledger.sign * mean, mean, 0.0)
        fun_error = float(np.std(merits, ddof=1)) / math.sqrt(count) if count > 1 else math.inf
    success = best.merit < math.inf and best.violation == 0
    message = _ENDINGS[stop]
    if stop in (Stop.BARRED, Stop.EXHAUSTED) and not nfev and best.merit == math.inf and assessment:
        message += " fun was never called; check that the keep_feasible constraints can be met."
    elif best.merit == math.inf:
        message += f" No finite value was seen in {nfev:,} evaluations."
    elif not success:
        message += f" No feasible point was found; the least violation is {best.violation:.3g}."
    elif runaways and stop is not Stop.TARGET:
        success = False
        message += (
            f" The objective seems unbounded: it keeps improving as {', '.join(runaways)} grows in"
            " size. Give bounds, or check its sign."
        )
    if noisy and fun_error is None and success:
        message += " It ended before its answer was measured, so fun is only the luckiest value."
    elif run.archive.precision.random and not noisy:
        message += " The values look random, so fun is the luckiest of them; pass noisy=True."
    optima = _optima(space, run, best, ledger.sign, gap) if success else []
    if optima and gap is not None and stop is not Stop.EXHAUSTED:
        message += _outlook(run.archive, optima, run.level(gap))
    if first_error is not None:
        message += f" The first error was {first_error}"
    sizes = landscape = None
    if run.basin_sizes is not None and success:
        sizes = space.lengths(best.x, run.basin_sizes)
    if ledger.landscape is not None:
        seen = ledger.landscape[ledger.landscape[:, -1] < INFEASIBLE]
        landscape = space.decode(seen[:, :-1].copy()), ledger.sign * seen[:, -1]
    return Result(
        x=best.x.copy(),
        fun=best.value,
        fun_error=fun_error,
        params=space.naming.params(best.x) if space.names else None,
        nfev=nfev,
        success=bool(success),
        stop=stop,
        message=message,
        optima=optima,
        history=ledger.history(standing, assessment is not None),
        seed=seed,
        failures=standing.failures,
        violation=best.violation,
        constraints=assessment.values if assessment else np.empty(0),
        _remarks=assessment.remarks if assessment and nfev else [],
        basin_sizes=sizes,
        _space=space,
        _residuals=best.residuals,
        _landscape=landscape,
    )


def _optima(space: Space, run: Run, best: Best, sign: float, gap: float | None) -> list[Optimum]:
    archive = run.archive if run.verdict is None else Archive()  # lucky values make no valleys
    own = archive.labels[_own_valley(run, best) if len(archive.values) else []]
    others = [index for index in archive.deepest() if archive.labels[index] not in own]
    found = [(best.x.copy(), best.merit)]
    if others:
        points = space.decode(archive.points[others])
        found += zip(points, archive.values[others].tolist(), strict=True)
    level = best.merit + archive.tolerance(best.merit)
    return [
        Optimum(x, sign * f, bool(f <= level), space.naming.params(x) if space.names else None)
        for x, f in found
        if gap is None or f <= level + gap
    ]


def _own_valley(run: Run, best: Best) -> list[int]:
    """The archived point that the best one stands in for, unless it has found a new valley.

    No evaluations are left for a hill-valley test, so depth and distance decide.
    """
    archive, lattice = run.archive, run.lattice
    for index in nearest_valleys(run, best.unit, 1):
        lead, resolution = archive.values[index] - best.merit, archive.resolution(best.merit)
        flat_floor = np.count_nonzero(archive.labels == archive.labels[index]) > 1
        distance = math.dist(lattice.snap(best.unit), lattice.snap(archive.points[index]))
        blur = math.sqrt(resolution / scale) if (scale := archive.scale(best.merit)) else 0.0
        if lead <= resolution * flat_floor or distance <= max(_BESIDE, blur):
            return [index]
    return []


def _outlook(archive: Archive, optima: list[Optimum], level: float) -> str:
    """Whether more optima are likely, as a collector of coupons would judge it."""
    repeats = archive.repeats(level)
    if repeats >= _REPEATS + _REPEATS_PER_OPTIMUM * len(optima):
        return f" More optima are unlikely: the last {repeats:,} found were all known."
    return " More optima may exist: the known ones have not recurred often enough to tell."
