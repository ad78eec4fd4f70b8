"""Turns the state of a run into a `Result`."""

import math
from dataclasses import dataclass

import numpy as np

from valleys._arrays import Array
from valleys.problem.judge import Assessment, Judged
from valleys.problem.records import Record
from valleys.problem.space import Space
from valleys.results.evidence import Evidence, last_gain
from valleys.results.result import Optimum, Result, Stop
from valleys.search.answer import Answer
from valleys.search.archive import Archive
from valleys.search.hill_valley import nearest_valleys
from valleys.search.merits import merits_of, values_of
from valleys.search.protocol import Point
from valleys.search.run import Run

_BESIDE = 2e-3  # of the box: how far apart two searches end in a quartic bowl
# Calibrated by benchmarks/runs/outlook.py.
_REPEATS = 5
_REPEATS_PER_OPTIMUM = 2
_LIMITS = Stop.BUDGET, Stop.TIME_LIMIT, Stop.CONVERGED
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


@dataclass(kw_only=True)
class FinalState:
    """What the engine knows when a run ends."""

    best: Judged | None
    answer: Answer | None  # the method's own, if `best` is that
    assessment: Assessment | None  # of the constraints, if there are any
    sign: float
    nfev: int
    failures: int
    history: Array
    landscape: Array | None
    stop: Stop
    seed: int
    batch_size: int | str
    noisy: bool
    remeasured: bool  # The values were random without `noisy`, and `best` is a fresh mean.
    gap: float | None  # above the best, within which valleys are listed
    runaways: list[str]  # the variables along which the objective seems to improve for ever
    first_error: str | None
    remark: str


def summarise(space: Space, run: Run, found: FinalState) -> Result:
    """Build the result, with its message and its list of optima."""
    best = found.best or Judged(Record(math.nan, np.full(space.size, np.nan)))
    record = best.record
    assessment = found.assessment
    unbounded = bool(found.runaways) and found.stop is not Stop.TARGET
    success = best.feasible and not (unbounded or _misled(run, found))
    optima = _optima(space, run, record, found) if success else []
    evidence = _evidence(run, best, found)
    sizes = landscape = None
    if run.basin_sizes is not None and success:
        sizes = space.lengths(record.x, run.basin_sizes)
    if found.landscape is not None:
        seen = found.landscape[~np.isnan(found.landscape[:, -1])]
        landscape = space.decode(seen[:, :-1].copy()), found.sign * seen[:, -1]
    return Result(
        x=record.x.copy(),
        fun=record.value,
        fun_error=found.answer.error if found.answer else None,
        params=space.naming.params(record.x) if space.names else None,
        outputs=dict(record.outputs or {}),
        nfev=found.nfev,
        success=success,
        stop=found.stop,
        message=_message(run, best, found, optima),
        optima=optima,
        history=found.history,
        seed=found.seed,
        batch_size=found.batch_size,
        failures=found.failures,
        violation=best.violation,
        constraints=assessment.values if assessment else np.empty(0),
        constraint_errors=assessment.errors if assessment else np.empty(0),
        basin_sizes=sizes,
        evidence=evidence,
        _evidence_line=_evidence_line(evidence, found) if success else "",
        _remarks=assessment.remarks if assessment and found.nfev else [],
        _space=space,
        _record=record,
        _answer=found.answer,
        _landscape=landscape,
    )


def _evidence(run: Run, best: Judged, found: FinalState) -> Evidence:
    """Count the searches that have reached the best value. Under noise, none can be said to."""
    archive = run.archive
    if not best.feasible or found.noisy or found.remeasured:
        return Evidence(last_gain=last_gain(found.history, 0.0))
    lowest = found.sign * best.record.value
    least_gain = archive.resolution(lowest) + archive.negligible(lowest)
    hits = archive.hits(min(run.best.f, lowest))
    return Evidence(len(archive.ends), hits, last_gain(found.history, least_gain))


def _evidence_line(evidence: Evidence, found: FinalState) -> str:
    """Return the summary's line on the evidence, or nothing where that says nothing."""
    if found.noisy or found.remeasured or found.stop is Stop.EXHAUSTED:
        return ""
    line = f"{evidence} of {found.nfev:,}"
    may_pay = not evidence.is_strong and found.stop in _LIMITS and found.gap is None
    return f"{line}. A larger budget may pay." if may_pay else line


def _misled(run: Run, found: FinalState) -> bool:
    """Tell whether a wrong gradient has led the run, and nothing has confirmed its best point."""
    if run.gradients is None or run.has_gradient or found.stop is Stop.TARGET:
        return False
    return bool(run.archive.values.min(initial=run.archive.confirmed) > run.level())


def _message(run: Run, best: Judged, found: FinalState, optima: list[Optimum]) -> str:
    """Say why the run has ended, and whatever casts doubt on its answer."""
    stop = found.stop
    nothing = best.rank(1)[0] == math.inf and not math.isfinite(best.record.value)
    message = _ENDINGS[stop]
    if stop in (Stop.BARRED, Stop.EXHAUSTED) and not found.nfev and nothing and found.assessment:
        message += " fun was never called; check that the keep_feasible constraints can be met."
    elif nothing:
        noun = "evaluation" if found.nfev == 1 else "evaluations"
        message += f" No finite value was seen in {found.nfev:,} {noun}."
    elif not best.feasible and found.answer:
        message += " The measurements at the answer do not show that it is feasible."
    elif not best.feasible:
        message += f" No feasible point was found; the least violation is {best.violation:.3g}."
    elif not optima and not _misled(run, found):
        message += (
            f" The objective seems unbounded: it keeps improving as {', '.join(found.runaways)}"
            " grows in size. Give bounds, or check its sign."
        )
    if fault := run.gradients and run.gradients.trust.fault:
        message += f" {fault}"
        if _misled(run, found):
            message += " Without it, no minimum was reached."
    if found.noisy and found.answer is None and optima:
        message += " It ended before its answer was measured, so fun is only the luckiest value."
    elif found.remeasured and found.answer:
        count = len(found.answer.records)
        source = "one fresh evaluation" if count == 1 else f"the mean of {count} fresh evaluations"
        message += (
            f" The values are random, so fun is {source} at x, and not the luckiest draw. With"
            " noisy=True, the search would find a better x."
        )
    elif run.archive.precision.random and not found.noisy:
        message += " The values look random, so fun is the luckiest of them; pass noisy=True."
    if optima and found.gap is not None and stop is not Stop.EXHAUSTED:
        message += _outlook(run.archive, optima, run.level(found.gap))
    if found.first_error is not None:
        message += f" The first error was {found.first_error}"
    return message + found.remark


def _optima(space: Space, run: Run, best: Record, found: FinalState) -> list[Optimum]:
    """List the best point and the other valleys, best first, in the user's units and sign."""
    lowest = found.sign * best.value
    archive = run.archive
    valleys = [(best.x, lowest)]
    if run.answer is not None:
        listed = [(space.wrapped(x), f) for x, f in run.answer.valleys]
        valleys += [(x, f) for x, f in listed if not np.array_equal(x, best.x)]
        level = lowest + run.answer.tie
    else:
        merit = merits_of(np.array([lowest]), np.zeros(1)).item() if run.constrained else lowest
        here = Point(space.encode(best.x[None])[0], merit)
        own = archive.labels[_own_valley(run, here, found) if len(archive.values) else []]
        if others := [index for index in archive.deepest() if archive.labels[index] not in own]:
            values = archive.values[others]
            values = values_of(values) if run.constrained else values
            valleys += zip(space.decode(archive.points[others]), values.tolist(), strict=True)
        level = lowest + archive.tolerance(merit)
    named = space.naming.params if space.names else lambda x: None
    return [
        Optimum(x.copy(), found.sign * f, bool(f <= level), named(x))
        for x, f in valleys
        if found.gap is None or f <= level + found.gap
    ]


def _own_valley(run: Run, best: Point, found: FinalState) -> list[int]:
    """Return the archived point that the best one stands in for, unless its valley is new.

    No evaluations are left for a hill-valley test, so depth and distance decide.
    """
    archive = run.archive
    lattice = run.lattice
    for index in nearest_valleys(run, best.x, 1):
        lead = archive.values[index] - best.f
        resolution = archive.resolution(best.f)
        flat_floor = int(np.count_nonzero(archive.labels == archive.labels[index])) > 1
        # A search for every optimum files each new one at once, so a tie needs better evidence.
        flat_floor = flat_floor or (found.gap is not None and not archive.isolated)
        distance = lattice.distance(
            lattice.snap(best.x), lattice.snap(archive.point_near(index, best.x))
        )
        # Under `ftol`, a search may have stopped this far above the floor of its valley.
        negligible = archive.negligible(best.f)
        unresolved = resolution + (negligible if lead <= negligible else 0.0)
        blur = math.sqrt(unresolved / scale) if (scale := archive.scale(best.f)) else 0.0
        if lead <= (resolution if flat_floor else 0) or distance <= max(_BESIDE, blur):
            return [index]
    return []


def _outlook(archive: Archive, optima: list[Optimum], level: float) -> str:
    """Say whether more optima are likely, by the coupon collector's argument."""
    repeats = archive.repeats(level)
    if repeats >= _REPEATS + _REPEATS_PER_OPTIMUM * len(optima):
        return f" More optima are unlikely: the last {repeats:,} found were all known."
    return " More optima may exist: the known ones have not recurred often enough to tell."
