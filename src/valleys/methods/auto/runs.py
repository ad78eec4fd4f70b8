"""The blocks of `auto` that are runs of CMA-ES. Each ends by `until`, or when it is hopeless."""

import math

import numpy as np

from valleys._arrays import Array
from valleys.methods.auto import tuning
from valleys.methods.auto.features import (
    Features,
    affords_restarts,
    ample,
    has_little_room,
    very_many_variables,
)
from valleys.search.cma.converge import converge
from valleys.search.cma.stopping import ConvergenceHistory, Ending, impatient, patient
from valleys.search.cma.strategy import Strategy, default_population
from valleys.search.models.surrogate import Ranking, can_model
from valleys.search.protocol import Phase, Search
from valleys.search.run import Run
from valleys.search.starts import log_uniform, strategy_at


def one_run(run: Run) -> float:
    """Return what a first run needs, between a tenth and nine tenths of the budget."""
    return min(max(tuning.ONE_RUN * run.dim, 0.1 * run.budget), 0.9 * run.budget)


def pursue(
    features: Features, strategy: Strategy, until: int, cutoff: float = tuning.CUTOFF
) -> Search[Ending]:
    """Converge, for as long as the run may yet match the best."""
    run = features.run
    ending = Ending.SPENT
    incumbent = run.level()
    if can_model(run) and not ample(features):
        modelled = min(until, tuning.SURROGATE_EVALUATIONS * run.dim)
        rules = impatient(incumbent, tuning.CUTOFF)
        ending = yield from converge(run, strategy, rules, modelled, Ranking(run, strategy))
    if ending is Ending.SPENT:
        ending = yield from converge(run, strategy, impatient(incumbent, cutoff), until)
    _note(features, strategy, ending)
    return ending


def _note(features: Features, strategy: Strategy, ending: Ending) -> None:
    if ending is not Ending.SPENT:
        features.minima.add(strategy.best)
    if strategy.best.f <= features.run.level():
        if ending is Ending.SPENT:
            features.leader = strategy
        if ending is not Ending.STALLED and strategy.generation > tuning.LEARNT:
            features.guide = strategy


def _across_the_box(run: Run, start: Array) -> Strategy:
    """Return a CMA-ES that sees where starts belong. It is diagonal if it could not learn more."""
    is_diagonal = run.dim > tuning.RESTART_DIMENSION and run.budget < tuning.FULL_MODEL * run.dim**2
    population = run.widen(default_population(run.dim))
    strategy = Strategy(run, start, tuning.PROBE_SIGMA, population, diagonal=is_diagonal)
    if run.likely_sides.min() < 1 and not run.has_gradient:
        strategy.stretch(np.minimum(tuning.OPEN_REACH * run.likely_sides, 1))
    return strategy


def probe(features: Features, until: int) -> Search[Ending]:
    """Run CMA-ES across the whole box, with the default population."""
    start = features.run.start() if features.start is None else features.start
    return pursue(features, _across_the_box(features.run, start), until)


def probe_or_resume(features: Features, until: int) -> Search[None]:
    """Make the first run, and later go on with one that leads or is likely to."""
    run = features.run
    block = min(until, run.after(tuning.RESUMED_PART))
    strategy = features.leader
    if not features.has_probed and not very_many_variables(features):
        features.has_probed = True
        start = run.start() if features.start is None else features.start
        yield from _go_on(features, _across_the_box(run, start), _first_block(features, until))
        if ample(features) and features.leader is None:
            yield from probe_again(features, run.after(tuning.SECOND_PROBE_PART))
    elif very_many_variables(features) and run.has_best:
        yield from _go_on(features, _at_the_best(features), block)
    elif features.probe and not affords_restarts(features):
        yield from _go_on(features, features.probe, block)
    elif strategy or (features.probe and features.promise(Phase.CMA_ES)):
        features.leader = None
        strategy = strategy or features.probe
        features.is_probe_fresh &= strategy is features.probe
        assert strategy is not None
        before = strategy.best.f
        yield from _go_on(features, strategy, block)
        if strategy.best.f >= before and run.rng.random() < tuning.SECOND_CHANCE:
            features.leader = None


def _at_the_best(features: Features) -> Strategy:
    """Return the unfinished run or a new one, brought to the best point.

    Among many variables, the searches take turns at improving one point, as in SHADE-ILS.
    """
    run = features.run
    features.has_probed = True
    sigma = tuning.RELAY_REACH / math.sqrt(run.dim)
    strategy = features.probe
    if strategy is None:
        strategy = _across_the_box(run, run.best.x)
    if strategy.best.f > run.best.f:
        strategy.sigma *= min(1, sigma / strategy.deviation)
        strategy.move_to(run.best)
    return strategy


def _first_block(features: Features, until: int) -> int:
    """Return where the first run pauses: early, if other searches are as likely to win."""
    run = features.run
    length = one_run(run)
    if has_little_room(features):
        length = tuning.RACED_AMONG_MANY * run.budget
    elif (
        features.smooth_valleys
        or run.constrained
        or run.lattice.items
        or features.promise(Phase.DESCENT)
    ):
        length = min(length, tuning.RACED_PART * run.budget)
    return min(until, run.used + math.ceil(length))


def _go_on(features: Features, strategy: Strategy, until: int) -> Search[None]:
    """Run in two halves, of which the second shows how fast the run is gaining."""
    run = features.run
    ending = yield from pursue(features, strategy, (run.used + until) // 2)
    before = strategy.best.f
    halfway = run.used
    if ending is Ending.SPENT:
        features.leader = None
        ending = yield from pursue(features, strategy, until)
    features.probe = strategy if ending is Ending.SPENT else None
    features.progress.pop(Phase.CMA_ES, None)
    if features.is_probe_fresh and not very_many_variables(features):
        features.note_end(strategy, ending)
    features.is_probe_fresh &= ending is Ending.SPENT
    if ending is Ending.SPENT:
        features.note_progress(Phase.CMA_ES, before, strategy.best.f, run.used - halfway)


def probe_again(features: Features, until: int) -> Search[None]:
    """Make another such run from elsewhere, to see whether it ends in the same valley."""
    run = features.run
    start = run.likely[0] + run.likely_sides * run.rng.uniform(*tuning.PROBE_STARTS, run.dim)
    strategy = _across_the_box(run, start)
    ending = yield from pursue(features, strategy, until, tuning.SHORT_CUTOFF)
    features.note_end(strategy, ending)
    on_a_plateau = run.archive.scale(run.best.f) == 0  # where to agree says nothing
    features.one_funnel = ending is Ending.OLD_VALLEY and not on_a_plateau


def go_wide(features: Features, until: int) -> Search[None]:
    """Run one large population that shrinks, to see the funnel under a rugged surface."""
    run = features.run
    incumbent = run.level()
    features.has_gone_wide = True
    share = tuning.WIDE_SHARE * run.left if ample(features) else tuning.WIDE_TIGHT * run.budget
    until = min(until, run.used + math.ceil(min(share, tuning.LONGEST_RUN * run.dim)))
    allowance = max(until - run.used, 1)
    smallest = 2 * default_population(run.dim)
    largest = allowance / (tuning.WIDE_GENERATIONS * math.sqrt(run.dim))
    largest = max(smallest, min(largest, run.largest_population))

    def population() -> int:
        size = smallest + (largest - smallest) * max(until - run.used, 0) / allowance
        return 2 * round(size / 2)

    def focused(history: ConvergenceHistory) -> Ending | None:
        return Ending.SPENT if history.strategy.deviation <= tuning.WIDE_FOCUSED else None

    mean = run.rng.uniform(*tuning.WIDE_STARTS, run.dim)
    strategy = Strategy(run, mean, tuning.WIDE_SIGMA, population, reflecting=True)
    ending = yield from converge(run, strategy, [*patient(may_stall=False), focused], until)
    strategy.stop_reflecting()
    if ending is Ending.SPENT:
        ending = yield from converge(run, strategy, impatient(incumbent, tuning.CUTOFF), until)
    if ending is Ending.SPENT:
        ending = yield from pursue(features, strategy, run.after(tuning.SETTLE_PART["wide"]))
    else:
        _note(features, strategy, ending)
    features.note_end(strategy, ending)


def restart_locally(features: Features, until: int) -> Search[None]:
    """Make a short local run from anywhere."""
    run = features.run
    sigma = log_uniform(run, *tuning.LOCAL_RESTART_SIGMAS)
    strategy = strategy_at(run, run.random_points(1)[0], sigma, tuning.LOCAL_RESTART_GROWTH)
    features.note_end(strategy, (yield from pursue(features, strategy, until, tuning.SHORT_CUTOFF)))


def kick(features: Features, until: int) -> Search[Ending]:
    """Run from the best point, widely enough to see the neighbouring basins."""
    run = features.run
    sigma = log_uniform(run, *tuning.KICK_SIGMAS)
    growth = log_uniform(run, *tuning.KICK_GROWTHS)
    strategy = strategy_at(run, run.start(), sigma, growth)
    # The floor under integer coordinates distorts a converged shape.
    if features.guide and not run.lattice.has_steps and run.rng.random() < tuning.KICK_SHAPED:
        strategy.take_shape(features.guide)
    return pursue(features, strategy, until)
