"""The blocks of `auto` that are runs of CMA-ES. Each ends by `until`, or when it is hopeless."""

import math

import numpy as np

from valleys._arrays import Array
from valleys.methods.auto import tuning
from valleys.methods.auto.evidence import (
    Evidence,
    affords_restarts,
    ample,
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
    evidence: Evidence, strategy: Strategy, until: int, cutoff: float = tuning.CUTOFF
) -> Search[Ending]:
    """Converge, for as long as the run may yet match the best."""
    run = evidence.run
    ending = Ending.SPENT
    incumbent = run.level()
    if can_model(run) and not ample(evidence):
        modelled = min(until, tuning.SURROGATE_EVALUATIONS * run.dim)
        rules = impatient(incumbent, tuning.CUTOFF)
        ending = yield from converge(run, strategy, rules, modelled, Ranking(run, strategy))
    if ending is Ending.SPENT:
        ending = yield from converge(run, strategy, impatient(incumbent, cutoff), until)
    _note(evidence, strategy, ending)
    return ending


def _note(evidence: Evidence, strategy: Strategy, ending: Ending) -> None:
    if ending is not Ending.SPENT:
        evidence.note_minimum(strategy.best)
    if strategy.best.f <= evidence.run.level():
        if ending is Ending.SPENT:
            evidence.leader = strategy
        if ending is not Ending.STALLED and strategy.generation > tuning.LEARNT:
            evidence.guide = strategy


def _across_the_box(run: Run, start: Array) -> Strategy:
    """Return a CMA-ES that sees where starts belong. It is diagonal if it could not learn more."""
    is_diagonal = run.dim > tuning.RESTART_DIMENSION and run.budget < tuning.FULL_MODEL * run.dim**2
    population = run.widen(default_population(run.dim))
    strategy = Strategy(run, start, tuning.PROBE_SIGMA, population, diagonal=is_diagonal)
    if run.likely_sides.min() < 1 and not run.has_gradient:
        strategy.stretch(np.minimum(tuning.OPEN_REACH * run.likely_sides, 1))
    return strategy


def probe(evidence: Evidence, until: int) -> Search[Ending]:
    """Run CMA-ES across the whole box, with the default population."""
    start = evidence.run.start() if evidence.start is None else evidence.start
    return pursue(evidence, _across_the_box(evidence.run, start), until)


def probe_or_resume(evidence: Evidence, until: int) -> Search[None]:
    """Make the first run, and later go on with one that leads or is likely to."""
    run = evidence.run
    block = min(until, run.after(tuning.RESUMED_PART))
    strategy = evidence.leader
    if not evidence.has_probed and not very_many_variables(evidence):
        evidence.has_probed = True
        start = run.start() if evidence.start is None else evidence.start
        yield from _go_on(evidence, _across_the_box(run, start), _first_block(evidence, until))
        if ample(evidence) and evidence.leader is None:
            yield from probe_again(evidence, run.after(tuning.SECOND_PROBE_PART))
    elif very_many_variables(evidence) and run.has_best:
        yield from _go_on(evidence, _at_the_best(evidence), block)
    elif evidence.probe and not affords_restarts(evidence):
        yield from _go_on(evidence, evidence.probe, block)
    elif strategy or (evidence.probe and evidence.promise(Phase.CMA_ES)):
        evidence.leader = None
        strategy = strategy or evidence.probe
        assert strategy is not None
        before = strategy.best.f
        yield from _go_on(evidence, strategy, block)
        if strategy.best.f >= before and run.rng.random() < tuning.SECOND_CHANCE:
            evidence.leader = None


def _at_the_best(evidence: Evidence) -> Strategy:
    """Return the unfinished run or a new one, brought to the best point.

    Among many variables, the searches take turns at improving one point, as in SHADE-ILS.
    """
    run = evidence.run
    evidence.has_probed = True
    sigma = tuning.RELAY_REACH / math.sqrt(run.dim)
    strategy = evidence.probe
    if strategy is None:
        strategy = _across_the_box(run, run.best.x)
    if strategy.best.f > run.best.f:
        strategy.sigma *= min(1, sigma / strategy.deviation)
        strategy.move_to(run.best)
    return strategy


def _first_block(evidence: Evidence, until: int) -> int:
    """Return where the first run pauses: early, if other searches are as likely to win."""
    run = evidence.run
    length = one_run(run)
    if not affords_restarts(evidence):
        length = tuning.RACED_AMONG_MANY * run.budget
    elif evidence.smooth_valleys or run.constrained or evidence.promise(Phase.DESCENT):
        length = min(length, tuning.RACED_PART * run.budget)
    return min(until, run.used + math.ceil(length))


def _go_on(evidence: Evidence, strategy: Strategy, until: int) -> Search[None]:
    """Run in two halves, of which the second shows how fast the run is gaining."""
    run = evidence.run
    ending = yield from pursue(evidence, strategy, (run.used + until) // 2)
    before = strategy.best.f
    halfway = run.used
    if ending is Ending.SPENT:
        evidence.leader = None
        ending = yield from pursue(evidence, strategy, until)
    evidence.probe = strategy if ending is Ending.SPENT else None
    evidence.progress.pop(Phase.CMA_ES, None)
    if ending is Ending.SPENT:
        evidence.note_progress(Phase.CMA_ES, before, strategy.best.f, run.used - halfway)


def probe_again(evidence: Evidence, until: int) -> Search[None]:
    """Make another such run from elsewhere, to see whether it ends in the same valley."""
    run = evidence.run
    start = run.likely[0] + run.likely_sides * run.rng.uniform(*tuning.PROBE_STARTS, run.dim)
    strategy = _across_the_box(run, start)
    ending = yield from pursue(evidence, strategy, until, tuning.SHORT_CUTOFF)
    on_a_plateau = run.archive.scale(run.best.f) == 0  # where to agree says nothing
    evidence.one_funnel = ending is Ending.OLD_VALLEY and not on_a_plateau


def go_wide(evidence: Evidence, until: int) -> Search[None]:
    """Run one large population that shrinks, to see the funnel under a rugged surface."""
    run = evidence.run
    incumbent = run.level()
    evidence.has_gone_wide = True
    share = tuning.WIDE_SHARE * run.left if ample(evidence) else tuning.WIDE_TIGHT * run.budget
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
        yield from pursue(evidence, strategy, run.after(tuning.SETTLE_PART["wide"]))
    else:
        _note(evidence, strategy, ending)


def restart_locally(evidence: Evidence, until: int) -> Search[Ending]:
    """Make a short local run from anywhere."""
    run = evidence.run
    sigma = log_uniform(run, *tuning.LOCAL_RESTART_SIGMAS)
    strategy = strategy_at(run, run.random_points(1)[0], sigma, tuning.LOCAL_RESTART_GROWTH)
    return pursue(evidence, strategy, until, tuning.SHORT_CUTOFF)


def kick(evidence: Evidence, until: int) -> Search[Ending]:
    """Run from the best point, widely enough to see the neighbouring basins."""
    run = evidence.run
    sigma = log_uniform(run, *tuning.KICK_SIGMAS)
    growth = log_uniform(run, *tuning.KICK_GROWTHS)
    strategy = strategy_at(run, run.start(), sigma, growth)
    # The floor under integer coordinates distorts a converged shape.
    if evidence.guide and not run.lattice.has_steps and run.rng.random() < tuning.KICK_SHAPED:
        strategy.take_shape(evidence.guide)
    return pursue(evidence, strategy, until)
