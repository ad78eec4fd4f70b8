"""The moves of `auto` that are local descents. Each ends by `until`, or when it is hopeless."""

from valleys.methods.auto import tuning
from valleys.methods.auto.evidence import Evidence
from valleys.methods.auto.runs import kick, pursue
from valleys.search.descent import descend
from valleys.search.noise_probe import measure_noise
from valleys.search.run import Point, Run, Search, evaluate, uniform
from valleys.search.starts import shaken, strategy_at


def first_look(known: Evidence, until: int) -> Search[None]:
    """Sample the box, and choose a start: the best point known before, or amid the better half."""
    run, given = known.run, known.run.has_best
    known.start = run.best.x if run.has_best else None
    if run.archive.typical is not None and run.budget <= tuning.MODEL_BUDGET * run.dim:
        return  # the model has had that look
    points, values = yield from uniform(run, run.widen(max(tuning.SMALLEST_SAMPLE, run.dim // 2)))
    if not given:
        better = values.argsort(kind="stable")[: len(values) // 2]
        known.start = (yield from evaluate(points[better].mean(axis=0))).x


def gauge(known: Evidence, until: int) -> Search[None]:
    return measure_noise(known.run, known.run.best)


def first_allowance(run: Run) -> float:
    """On a small budget nothing else could use what a descent leaves, if it is still gaining."""
    return run.left if run.budget <= tuning.SMALL * run.dim else tuning.DESCENT_PART * run.budget


def first_descents(known: Evidence, until: int) -> Search[None]:
    """Descend from the best point, and then see whether descents from anywhere end as low."""
    run = known.run
    until = min(until, run.used + _one_descent(run))
    first, agreed = yield from descend(run, run.best, until)
    for _ in range(tuning.WITNESSES if agreed else 0):
        start = yield from evaluate(run.rng.random(run.dim))
        end, _ = yield from descend(run, start, until, rival=first.f)
        if not (agreed := abs(end.f - first.f) <= run.archive.resolution(first.f)):
            known.smooth_valleys = run.used < until  # or it merely ran out of time
            break
    run.looks_unimodal, known.descended = agreed, run.best.f


def lone_descent(known: Evidence, until: int) -> Search[object]:
    return descend(known.run, known.run.best, until)


def settle(
    known: Evidence, start: Point, part: float, sigma: float = tuning.SETTLE_SIGMA
) -> Search[None]:
    """Take a point to the bottom of its valley: by descent, and by CMA-ES where that fails."""
    run = known.run
    end, smooth = yield from descend(run, start, run.after(part), reach=sigma, rival=run.best.f)
    if not smooth or end.f <= run.level():
        strategy = strategy_at(run, end.x, tuning.CONFIRM_SIGMA if smooth else sigma)
        yield from pursue(known, strategy, run.after(part))


def slide(known: Evidence, until: int) -> Search[None]:
    """Basin hopping: shake the best point, and descend."""
    run = known.run
    start, rival = shaken(run, run.start()), run.best.f
    end, _ = yield from descend(run, (yield from evaluate(start)), until, rival=rival)
    if end.f < rival - run.archive.resolution(rival):
        yield from settle(known, end, tuning.SETTLE_PART["slide"])


def keep_sliding(known: Evidence, until: int) -> Search[None]:
    run, failures = known.run, 0
    while run.used < until and failures < tuning.SLIDE_FAILURES * run.dim:
        before = run.achieved(None)
        yield from slide(known, run.after(tuning.SLIDE_PART))
        failures = 0 if run.gained(before, None) else failures + 1


def restart(known: Evidence, until: int) -> Search[None]:
    """A descent from a uniform point."""
    run = known.run
    start = yield from evaluate(run.rng.random(run.dim))
    yield from descend(run, start, min(until, run.used + _one_descent(run)), rival=run.best.f)


def keep_restarting(known: Evidence, until: int) -> Search[None]:
    run, failures = known.run, 0
    while run.used < until and failures < tuning.RESTARTS_FAILED:
        before = run.achieved(None)
        yield from restart(known, until)
        failures = 0 if run.gained(before, None) else failures + 1


def _one_descent(run: Run) -> int:
    return (tuning.DESCENT_PER_VARIABLE + tuning.DESCENT_PER_PAIR * run.dim) * run.dim


def polish(known: Evidence, until: int) -> Search[None]:
    """Spend whatever is left around the best point."""
    while True:
        yield from settle(known, known.run.best, 1, tuning.POLISH_SIGMA)
        yield from kick(known, until)
