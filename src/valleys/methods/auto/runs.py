"""The moves of `auto` that are runs of CMA-ES. Each ends by `until`, or when it is hopeless."""

import math

from valleys.methods.auto import tuning
from valleys.methods.auto.evidence import Evidence, ample
from valleys.search.cma.converge import converge
from valleys.search.cma.stopping import ConvergenceHistory, Ending, impatient, patient
from valleys.search.cma.strategy import Strategy, default_population
from valleys.search.models.surrogate import Ranking, can_model
from valleys.search.protocol import Search
from valleys.search.run import Run
from valleys.search.starts import log_uniform, strategy_at


def one_run(run: Run) -> float:
    """The allowance of the first run: what it needs, between a tenth and nine of the budget."""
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
    if strategy.best.f <= evidence.run.level():
        if ending is Ending.SPENT:
            evidence.leader = strategy
        if ending is not Ending.STALLED and strategy.generation > tuning.LEARNT:
            evidence.guide = strategy


def probe(evidence: Evidence, until: int) -> Search[Ending]:
    """A run that sees the whole box, with the default population."""
    start = evidence.run.start() if evidence.start is None else evidence.start
    return pursue(evidence, strategy_at(evidence.run, start, tuning.PROBE_SIGMA), until)


def probe_again(evidence: Evidence, until: int) -> Search[None]:
    """Another such run, from elsewhere, to see whether it ends in the same valley."""
    run = evidence.run
    strategy = strategy_at(run, run.rng.uniform(*tuning.PROBE_STARTS, run.dim), tuning.PROBE_SIGMA)
    ending = yield from pursue(evidence, strategy, until, tuning.SHORT_CUTOFF)
    on_a_plateau = run.archive.scale(run.best.f) == 0  # where to agree says nothing
    evidence.one_funnel = ending is Ending.OLD_VALLEY and not on_a_plateau


def resume(evidence: Evidence, until: int) -> Search[None]:
    """Continue the run that was in the lead when its time ran out."""
    strategy = evidence.leader
    evidence.leader = None
    if strategy is not None:
        before = strategy.best.f
        yield from pursue(evidence, strategy, until)
        if strategy.best.f >= before and evidence.run.rng.random() < tuning.SECOND_CHANCE:
            evidence.leader = None


def go_wide(evidence: Evidence, until: int) -> Search[None]:
    """One large population that shrinks, to see the funnel under a rugged surface."""
    run = evidence.run
    incumbent = run.level()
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
    """A short local run from anywhere."""
    run = evidence.run
    sigma = log_uniform(run, *tuning.LOCAL_RESTART_SIGMAS)
    strategy = strategy_at(run, run.rng.random(run.dim), sigma, tuning.LOCAL_RESTART_GROWTH)
    return pursue(evidence, strategy, until, tuning.SHORT_CUTOFF)


def kick(evidence: Evidence, until: int) -> Search[Ending]:
    """A run from the best point, wide enough to see the neighbouring basins."""
    run = evidence.run
    sigma = log_uniform(run, *tuning.KICK_SIGMAS)
    growth = log_uniform(run, *tuning.KICK_GROWTHS)
    strategy = strategy_at(run, run.start(), sigma, growth)
    # The floor under integer coordinates distorts a converged shape.
    if evidence.guide and not run.lattice.has_steps and run.rng.random() < tuning.KICK_SHAPED:
        strategy.take_shape(evidence.guide)
    return pursue(evidence, strategy, until)
