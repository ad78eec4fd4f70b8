"""The blocks of `auto` that are local descents. Each ends by `until`, or when it is hopeless."""

import math

import numpy as np

from valleys.methods.auto import tuning
from valleys.methods.auto.features import (
    Features,
    affords_restarts,
    can_estimate_noise,
    descent_failed,
    is_plain,
    many_smooth_valleys,
)
from valleys.methods.auto.runs import kick, pursue
from valleys.search.composition import Paused
from valleys.search.hopping.step import hop
from valleys.search.local.descent import descend
from valleys.search.local.exchanges import exchange
from valleys.search.local.status import Descent, Status
from valleys.search.noise import measure_noise
from valleys.search.protocol import Phase, Point, Publish, Search, evaluate, in_phase
from valleys.search.run import Run, uniform
from valleys.search.starts import strategy_at


def first_look(features: Features, until: int) -> Search[None]:
    """Sample the box, and measure how many digits the values have."""
    yield from _sample(features)
    if can_estimate_noise(features):
        yield from in_phase(Phase.PRECISION, estimate_noise(features, until))


def _sample(features: Features) -> Search[None]:
    """Sample the box, and choose a start: the best point known before, or amid the better half."""
    run = features.run
    given = features.run.has_best
    features.start = run.best.x if run.has_best else None
    features.is_probe_fresh = not given or not (run.archive.ends or run.archive.typical is not None)
    if len(run.history) > tuning.SMALLEST_SAMPLE and not is_plain(run):
        first = run.history.merits[: 2 * run.dim + 6]
        run.archive.calibrate(first[first < run.infeasible])
    if run.archive.typical is not None and run.budget <= tuning.MODEL_BUDGET * run.dim:
        return  # the model has had that look
    points, values = yield from uniform(run, run.widen(max(tuning.SMALLEST_SAMPLE, run.dim // 2)))
    if not given:
        better = values.argsort(kind="stable")[: len(values) // 2]
        features.start = (yield from evaluate(points[better].mean(axis=0))).x


def glance(features: Features, until: int) -> Search[None]:
    """Take the objective's scale from a few points. Hopping starts from the user's own, if any."""
    run = features.run
    if run.has_best:
        features.hopper.start_from(run.best.x)
    if run.archive.typical is None and run.left >= tuning.GLANCE_BUDGET:
        yield from uniform(run, tuning.SMALLEST_SAMPLE)


def estimate_noise(features: Features, until: int) -> Search[None]:
    """Measure how many digits the values have near the best point."""
    return measure_noise(features.run, features.run.best)


def first_allowance(run: Run) -> float:
    """Return what the first descents may spend. On a small budget, that is all of it."""
    if run.dim > tuning.RESTART_DIMENSION and not run.has_gradient:
        return max(tuning.RACED_AMONG_MANY * run.budget, tuning.FEWEST_GRADIENTS * run.dim)
    return run.left if run.budget <= tuning.SMALL * run.dim else tuning.DESCENT_PART * run.budget


def first_descents(features: Features, until: int) -> Search[None]:
    """Descend from the best point, and then see whether descents from anywhere end as low."""
    run = features.run
    until = min(until, run.used + _one_descent(run))
    features.is_first_descent_fresh = not run.archive.ends
    features.descent = Paused(descend(run, run.best, run.budget), run.best.f)
    first, status = (yield from go_on(features, until)) or (run.best, Status.OUT_OF_BUDGET)
    agreed = status is Status.CONVERGED
    ends = [first.x]
    for _ in range(tuning.WITNESSES if agreed else 0):
        end, agreed = yield from _witness(features, first.f, until)
        ends.append(end.x)
        if not agreed:
            features.smooth_valleys = run.used < until  # or it merely ran out of time
            break
    yield Publish(looks_unimodal=agreed)
    if first.f < math.inf:
        is_at_a_face = (np.array(ends)[:, None] == run.lattice.faces).any(axis=1)
        features.on_faces = bool(is_at_a_face.mean() >= tuning.ON_FACES)
    features.descended = run.best.f
    if descent_failed(features):
        yield from in_phase(Phase.PRECISION, estimate_noise(features, until))


def _witness(features: Features, merit: float, until: int) -> Search[tuple[Point, bool]]:
    """Descend from a uniform point. Returns the end, and whether it has this merit too."""
    run = features.run
    negligible = run.archive.negligible(merit)
    start = yield from evaluate(run.random_points(1)[0])
    goal = merit + negligible / 2 if negligible else -math.inf
    descent = yield from descend(run, start, until, goal, incumbent=merit)
    features.note_descent(descent)
    return descent.point, abs(descent.point.f - merit) <= run.archive.resolution(merit) + negligible


def for_witnesses(run: Run) -> float:
    """Return their allowance. With `ftol`, their agreement may end the run."""
    return (tuning.WITNESS_PART_WITH_FTOL if run.ftol else tuning.WITNESS_PART) * run.budget


def call_witnesses(features: Features, until: int) -> Search[None]:
    """Descend from uniform points, for as long as they end at the best value or below it."""
    run = features.run
    for _ in range(tuning.WITNESSES):
        end, _ = yield from _witness(features, run.best.f, until)
        if end.f > run.level() or run.used >= until:
            return


def go_on(features: Features, until: int) -> Search[Descent | None]:
    """Go on with an unfinished descent, in two halves. Returns its end, if it comes to one."""
    run = features.run
    paused = features.descent
    is_under_way = Phase.DESCENT in features.progress
    is_idle = paused is None or (is_under_way and not features.promise(Phase.DESCENT))
    # Among many variables, another search may have opened a new way down.
    has_moved = run.best.f < features.last_descent - run.archive.resolution(run.best.f)
    if is_idle:
        if run.dim <= tuning.RESTART_DIMENSION or not has_moved or run.constrained:
            return None
        features.is_first_descent_fresh = False
        descent = descend(run, run.best, run.budget, reach=tuning.RESUMED_REACH)
        paused = features.descent = Paused(descent, run.best.f)
    assert paused is not None
    until = max(until, min(run.budget, run.used + tuning.FEWEST_GRADIENTS * run.dim))
    yield from paused.advance(run, (run.used + until) // 2)
    before = paused.lowest
    halfway = run.used
    end = yield from paused.advance(run, until)
    features.note_progress(Phase.DESCENT, before, paused.lowest, run.used - halfway)
    features.last_descent = min(paused.lowest, run.best.f)
    if end is not None:
        features.descent = None
        if features.is_first_descent_fresh:
            features.note_descent(end)
        features.has_converged |= end.converged
        features.minima.add(end.point)
        del features.progress[Phase.DESCENT]
    return end


def lone_descent(features: Features, until: int) -> Search[object]:
    """Descend once from the best point."""
    return descend(features.run, features.run.best, until)


def last_descent(features: Features, until: int) -> Search[None]:
    """Take the best point to the bottom of its valley."""
    run = features.run
    return settle(features, Point(run.start(), run.best.f), 1, tuning.POLISH_SIGMA)


def settle(
    features: Features, start: Point, part: float, sigma: float = tuning.SETTLE_SIGMA
) -> Search[None]:
    """Take a point to the bottom of its valley: by descent, and by CMA-ES where that fails."""
    run = features.run
    end, status = yield from descend(run, start, run.after(part), reach=sigma, incumbent=run.best.f)
    smooth = status is Status.CONVERGED
    if not smooth or end.f <= run.level():
        strategy = strategy_at(run, end.x, tuning.CONFIRM_SIGMA if smooth else sigma)
        yield from pursue(features, strategy, run.after(part))


def hop_once(features: Features, until: int) -> Search[None]:
    """Perturb the best point, and descend."""
    run = features.run
    incumbent = run.best.f
    end, _ = yield from hop(run, run.start(), until, incumbent)
    if end.f < incumbent - run.archive.resolution(incumbent):
        features.minima.add(end)
        if run.constrained or not affords_restarts(features):
            return  # There CMA-ES takes long to add nothing to a descent.
        yield from settle(features, end, tuning.SETTLE_PART["hopping"])


def hop_basins(features: Features, until: int) -> Search[None]:
    """Hop once, or the first time among many smooth valleys for as long as that gains."""
    run = features.run
    is_first = not features.has_hopped
    features.has_hopped = True
    patience = (
        tuning.HOPPING_FAILURES * run.dim if is_first and many_smooth_valleys(features) else 0
    )
    length = max(tuning.HOPPING_PART * run.budget, tuning.HOPPING_GRADIENTS * run.dim)
    failures = 0
    while run.used < until and failures <= patience:
        before = run.achieved(None)
        yield from hop_once(features, min(until, run.used + math.ceil(length)))
        failures = 0 if patience and run.gained(before, None) else failures + 1


def restart(features: Features, until: int) -> Search[None]:
    """Descend from a uniform point."""
    run = features.run
    start = yield from evaluate(run.random_points(1)[0])
    until = min(until, run.used + _one_descent(run))
    descent = yield from descend(run, start, until, incumbent=run.best.f)
    features.note_descent(descent)
    features.minima.add(descent.point)


def keep_restarting(features: Features, until: int) -> Search[None]:
    """Descend from one uniform point after another, until many in a row have failed."""
    run = features.run
    failures = 0
    while run.used < until and failures < tuning.RESTARTS_FAILED:
        before = run.achieved(None)
        yield from restart(features, until)
        failures = 0 if run.gained(before, None) else failures + 1


def _one_descent(run: Run) -> int:
    return (tuning.DESCENT_PER_VARIABLE + tuning.DESCENT_PER_PAIR * run.dim) * run.dim


def to_finish(run: Run) -> float:
    """Return the evaluations that are kept for the last descent."""
    one_descent = min(tuning.FINISHING_GRADIENTS * run.dim, tuning.FINISHING_MOST * run.budget)
    return max(tuning.FINISHING_LEAST * run.budget, one_descent * run.constrained)


def polish(features: Features, until: int) -> Search[None]:
    """Take the best point to the bottom of its valley, and spend what is left around it."""
    run = features.run
    yield from exchange(run, until)
    if features.leader and not run.constrained:
        yield from pursue(features, features.leader, until)
    if features.descent and features.descent.lowest <= run.best.f:
        yield from features.descent.advance(run, until)
    while True:
        yield from last_descent(features, until)
        yield from kick(features, until)
