"""The blocks of `auto` among integers and choices.

A change is judged only after the continuous variables have followed it.
"""

import math

import numpy as np

from valleys._arrays import Array
from valleys.methods.auto import tuning
from valleys.methods.auto.features import Features, exactly_tied
from valleys.methods.auto.runs import probe
from valleys.search.composition import on_axes
from valleys.search.lanes import nudged
from valleys.search.local.descent import descend
from valleys.search.local.exchanges import exchange
from valleys.search.local.status import Status
from valleys.search.protocol import Phase, Point, Publish, Search, best_of, evaluate, in_phase
from valleys.search.run import Run
from valleys.search.starts import perturbed


def first_point(features: Features, until: int) -> Search[None]:
    """Evaluate random settings of the discrete variables, with the others held."""
    run = features.run
    lattice = features.run.lattice
    count = run.widen(min(tuning.SMALLEST_SAMPLE, max(run.left // 20, 1)))
    starts = np.where(
        lattice.discrete, run.rng.random((count, run.dim)), run.best.x if run.has_best else 0.5
    )
    points = np.array([_repaired(features, lattice.index(start)) for start in starts])
    merits = yield points
    run.archive.calibrate(merits[merits < run.infeasible])


def meet_constraints(features: Features, until: int) -> Search[None]:
    """Open a problem in which constraints tie integers, which sampling would rarely satisfy."""
    run = features.run
    if exactly_tied(features):
        yield from first_point(features, until)
    else:  # Single steps are slow to cross a long range, so CMA-ES finds the region first.
        yield from in_phase(Phase.CMA_ES, probe(features, run.used + math.ceil(0.35 * run.left)))
    yield Publish(phase=Phase.DISCRETE_SEARCH)
    yield from exchange(run, run.used + math.ceil(0.4 * run.left))
    yield from keep_switching(features, run.used + math.ceil(0.6 * run.left))


def try_every_option(features: Features, until: int) -> Search[None]:
    """Try each option of each choice, let the other variables follow, and repeat."""
    run = features.run
    while run.used < until:
        before = run.best.f
        here = yield from _best_options(run, Point(run.start(), before), until)
        yield from _follow(features, here, until)
        if not run.best.f < before - run.archive.resolution(run.best.f):
            return


def _best_options(run: Run, here: Point, until: int) -> Search[Point]:
    for axis in run.rng.permutation(np.flatnonzero(run.lattice.unordered)).tolist():
        z = run.lattice.index(here.x)
        options = run.rng.permutation(
            np.delete(np.arange(int(run.lattice.counts[axis])), int(z[axis]))
        )
        trials = np.repeat(z[None], len(options), axis=0)
        trials[:, axis] = options
        if run.linear is not None:
            trials = trials[run.linear.satisfiable(trials)]
        if len(trials := run.lattice.place(trials[: max(0, until - run.used)])):
            here = min(here, best_of(trials, (yield trials)), key=lambda point: point.f)
    return here


def search_the_rest(features: Features, until: int) -> Search[None]:
    """Run the whole plan on the variables that have an order, with the choices held."""
    run = features.run
    axes = np.flatnonzero(~features.run.lattice.unordered)
    if len(axes) and run.has_best:
        yield from on_axes(run, run.best, axes, until - run.used, features.whole_plan)


def switch(features: Features, until: int) -> Search[None]:
    """Change a discrete variable or two of a walker, which starts anew once it is stuck."""
    run = features.run
    lattice = features.run.lattice
    walker = features.walker
    if run.best.f < walker.record or walker.here is None:
        walker.here = Point(run.start(), run.best.f)
        walker.failures = 0
    neighbours = np.where(lattice.unordered, lattice.counts - 1, 2 * lattice.discrete).sum()
    if walker.failures > tuning.SWITCH_PATIENCE * neighbours:
        chances = run.rng.random(run.dim)
        drawn = lattice.discrete & (chances < run.rng.uniform(*tuning.SWITCH_REDRAWN))
        x = np.where(drawn, run.rng.random(run.dim), run.start())
        here = yield from evaluate(_repaired(features, lattice.index(x)))
        here = yield from _best_options(
            run, (yield from _follow(features, here, until, brief=True)), until
        )
        walker.here = yield from _follow(features, here, until)
        walker.failures = 0
    else:
        start = yield from evaluate(_neighbour(features, walker.here.x))
        end = yield from _follow(features, start, until, incumbent=walker.here.f)
        better = end.f < walker.here.f - run.archive.resolution(end.f)
        walker.here = end if end.f <= walker.here.f else walker.here
        walker.failures = 0 if better else walker.failures + 1
    walker.record = run.best.f


def keep_switching(features: Features, until: int) -> Search[None]:
    while features.run.used < until:
        yield from switch(features, until)


def _follow(
    features: Features, here: Point, until: int, incumbent: float = math.inf, brief: bool = False
) -> Search[Point]:
    """Descend in the continuous variables: briefly, and on if that may yet pass the incumbent."""
    run = features.run
    free = int((~features.run.lattice.discrete).sum())
    setting = run.lattice.index(here.x)[run.lattice.discrete].tobytes()
    again = setting in features.walker.tried  # then the brief descent may have misjudged it
    if free:
        features.walker.starts[key := run.lattice.index(here.x).tobytes()] += 1
        given = here
        if features.walker.starts[key] > 2:  # a brief descent and a full one have started here
            here = yield from evaluate(
                np.where(run.lattice.discrete, here.x, perturbed(run, here.x))
            )
        pause = run.used + tuning.SWITCH_BRIEF * (free + 2)
        end, status = yield from descend(run, here, min(until, pause), incumbent=incumbent)
        promising = (
            end.f - tuning.SWITCH_CUTOFF * (here.f - end.f) < incumbent
            or here.f >= run.infeasible > end.f
        )
        here = end
        if (promising or again) and not (status is Status.CONVERGED or brief):
            here, _ = yield from descend(
                run,
                end,
                min(until, run.used + tuning.SWITCH_FULL * (free + 2)),
                incumbent=incumbent,
            )
        here = here if here.f <= given.f else given
    features.walker.remember(setting)
    return here


def _neighbour(features: Features, x: Array) -> Array:
    """Return a neighbour of x that is untried and keeps the linear constraints, if any is."""
    run = features.run
    z = features.run.lattice.index(x)
    trials = _changed(run, z)
    discrete = run.lattice.discrete
    settings = map(np.ndarray.tobytes, np.ascontiguousarray(trials[:, discrete]))
    untried = np.array([setting not in features.walker.tried for setting in settings])
    new = untried & (trials != z).any(axis=1)
    allowed = new if run.linear is None else new & run.linear.satisfiable(trials)
    if allowed.any() and run.rng.random() > tuning.SWITCH_REPAIRED * (run.linear is not None):
        new = allowed
    chosen = trials[new.argmax() if new.any() else run.rng.integers(len(trials))]
    return _repaired(features, chosen, held=chosen != z)


def _changed(run: Run, z: Array) -> Array:
    """Return copies of z with some discrete variables changed, the least changed first."""
    lattice = run.lattice
    rng = run.rng
    count = tuning.SWITCH_CANDIDATES
    rows = np.arange(count).repeat(np.sort(rng.geometric(tuning.SWITCH_SINGLE, count)))
    picks, leaps, lengths, signs, options = rng.random((5, len(rows)))
    weights = np.where(lattice.unordered, lattice.counts - 1, 2 * lattice.discrete).cumsum()
    axes = weights.searchsorted(picks * weights[-1], "right")
    counts = lattice.counts[axes]
    trials = z[None].repeat(count, axis=0)
    sizes = np.where(leaps < tuning.SWITCH_LEAP, np.ceil((counts / 2) ** lengths), 1)
    stepped = np.minimum(np.maximum(z[axes] + np.copysign(sizes, signs - 0.5), 0), counts - 1)
    trials[rows, axes] = np.where(lattice.unordered[axes], np.floor(options * counts), stepped)
    return trials


def _repaired(features: Features, z: Array, held: np.ndarray | None = None) -> Array:
    """Return z in the cube, moved as little as the linear constraints demand."""
    run = features.run
    walker = features.walker
    lattice = features.run.lattice
    if run.linear is None:
        return lattice.place(z)
    nothing = np.zeros(run.dim, dtype=bool)
    prices = np.where(lattice.discrete, 1, 1 / run.dim) * run.rng.uniform(1, 2, run.dim)
    for fixed in (nothing,) if held is None else (held, nothing):
        found = run.linear.mended(z, prices, fixed)
        affordable = walker.solves < tuning.FIRST_SOLVES + run.used / tuning.SOLVE_COST
        if found is None and (affordable or run.best.f >= run.infeasible):
            found = run.linear.nearest(z, prices, fixed)
            walker.solves = walker.solves + 1
        if found is not None:
            return lattice.place(found)
    return lattice.place(z)


def lone_switch(features: Features) -> Search[None]:
    """Try a neighbour of the best point, for a spare worker."""
    run = features.run
    yield Publish(phase=Phase.DISCRETE_SEARCH)
    x = _neighbour(features, run.start())
    discrete = run.lattice.discrete
    if run.lattice.index(x)[discrete].tobytes() in features.walker.tried:  # or it would only repeat
        x = np.where(discrete, x, nudged(run, x))
    start = yield from evaluate(x)
    yield from _follow(features, start, run.budget, incumbent=run.best.f)
