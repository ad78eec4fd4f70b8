"""The moves of `auto` that are local descents. Each ends by `until`, or when it is hopeless."""

from valleys.methods.auto import tuning
from valleys.methods.auto.evidence import Evidence, is_plain
from valleys.methods.auto.runs import kick, pursue
from valleys.search.hopping.step import hop
from valleys.search.local.descent import descend
from valleys.search.local.status import Status
from valleys.search.noise import measure_noise
from valleys.search.protocol import Point, Publish, Search, evaluate
from valleys.search.run import Run, uniform
from valleys.search.starts import strategy_at


def first_look(evidence: Evidence, until: int) -> Search[None]:
    """Sample the box, and choose a start: the best point known before, or amid the better half."""
    run = evidence.run
    given = evidence.run.has_best
    evidence.start = run.best.x if run.has_best else None
    if len(run.history) > tuning.SMALLEST_SAMPLE and not is_plain(run):
        first = run.history.merits[: 2 * run.dim + 6]
        run.archive.calibrate(first[first < run.infeasible])
    if run.archive.typical is not None and run.budget <= tuning.MODEL_BUDGET * run.dim:
        return  # the model has had that look
    points, values = yield from uniform(run, run.widen(max(tuning.SMALLEST_SAMPLE, run.dim // 2)))
    if not given:
        better = values.argsort(kind="stable")[: len(values) // 2]
        evidence.start = (yield from evaluate(points[better].mean(axis=0))).x


def glance(evidence: Evidence, until: int) -> Search[None]:
    """Take the objective's scale from a few points. Hopping starts from the user's own, if any."""
    run = evidence.run
    if run.has_best:
        evidence.hopper.start_from(run.best.x)
    if run.archive.typical is None and run.left >= tuning.GLANCE_BUDGET:
        yield from uniform(run, tuning.SMALLEST_SAMPLE)


def estimate_noise(evidence: Evidence, until: int) -> Search[None]:
    return measure_noise(evidence.run, evidence.run.best)


def first_allowance(run: Run) -> float:
    """On a small budget nothing else could use what a descent leaves, if it is still gaining."""
    return run.left if run.budget <= tuning.SMALL * run.dim else tuning.DESCENT_PART * run.budget


def first_descents(evidence: Evidence, until: int) -> Search[None]:
    """Descend from the best point, and then see whether descents from anywhere end as low."""
    run = evidence.run
    until = min(until, run.used + _one_descent(run))
    first, status = yield from descend(run, run.best, until)
    agreed = status is Status.CONVERGED
    for _ in range(tuning.WITNESSES if agreed else 0):
        start = yield from evaluate(run.rng.random(run.dim))
        end, _ = yield from descend(run, start, until, incumbent=first.f)
        if not (agreed := abs(end.f - first.f) <= run.archive.resolution(first.f)):
            evidence.smooth_valleys = run.used < until  # or it merely ran out of time
            break
    yield Publish(looks_unimodal=agreed)
    evidence.descended = run.best.f


def lone_descent(evidence: Evidence, until: int) -> Search[object]:
    return descend(evidence.run, evidence.run.best, until)


def last_descent(evidence: Evidence, until: int) -> Search[None]:
    return settle(evidence, evidence.run.best, 1, tuning.POLISH_SIGMA)


def settle(
    evidence: Evidence, start: Point, part: float, sigma: float = tuning.SETTLE_SIGMA
) -> Search[None]:
    """Take a point to the bottom of its valley: by descent, and by CMA-ES where that fails."""
    run = evidence.run
    end, status = yield from descend(run, start, run.after(part), reach=sigma, incumbent=run.best.f)
    smooth = status is Status.CONVERGED
    if not smooth or end.f <= run.level():
        strategy = strategy_at(run, end.x, tuning.CONFIRM_SIGMA if smooth else sigma)
        yield from pursue(evidence, strategy, run.after(part))


def hop_basins(evidence: Evidence, until: int) -> Search[None]:
    """Basin hopping: shake the best point, and descend."""
    run = evidence.run
    incumbent = run.best.f
    end, _ = yield from hop(run, run.start(), until, incumbent)
    if end.f < incumbent - run.archive.resolution(incumbent):
        yield from settle(evidence, end, tuning.SETTLE_PART["hopping"])


def keep_hopping(evidence: Evidence, until: int) -> Search[None]:
    run = evidence.run
    failures = 0
    while run.used < until and failures < tuning.HOPPING_FAILURES * run.dim:
        before = run.achieved(None)
        yield from hop_basins(evidence, run.after(tuning.HOPPING_PART))
        failures = 0 if run.gained(before, None) else failures + 1


def restart(evidence: Evidence, until: int) -> Search[None]:
    """A descent from a uniform point."""
    run = evidence.run
    start = yield from evaluate(run.rng.random(run.dim))
    yield from descend(run, start, min(until, run.used + _one_descent(run)), incumbent=run.best.f)


def keep_restarting(evidence: Evidence, until: int) -> Search[None]:
    run = evidence.run
    failures = 0
    while run.used < until and failures < tuning.RESTARTS_FAILED:
        before = run.achieved(None)
        yield from restart(evidence, until)
        failures = 0 if run.gained(before, None) else failures + 1


def _one_descent(run: Run) -> int:
    return (tuning.DESCENT_PER_VARIABLE + tuning.DESCENT_PER_PAIR * run.dim) * run.dim


def polish(evidence: Evidence, until: int) -> Search[None]:
    """Spend whatever is left around the best point."""
    while True:
        yield from last_descent(evidence, until)
        yield from kick(evidence, until)
