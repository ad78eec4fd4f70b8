"""The moves of `auto` for several workers: runs of CMA-ES that never wait."""

from valleys._arrays import Array
from valleys.methods.auto import descents, tuning
from valleys.methods.auto.features import Features, constrained
from valleys.search.cma.converge import converge
from valleys.search.cma.stopping import Ending, impatient
from valleys.search.cma.strategy import Strategy, default_population
from valleys.search.models.surrogate import Steering, can_model
from valleys.search.protocol import Phase, Search, in_phase
from valleys.search.starts import log_uniform


def _stream(
    features: Features,
    until: int,
    start: Array,
    sigma: float,
    population: float = 0,
    cutoff: float = tuning.CUTOFF,
) -> Search[Ending]:
    """Run a CMA-ES that is updated as values arrive. One from anywhere counts as evidence."""
    run = features.run
    least = default_population(run.dim)
    if not can_model(run):  # stale samples shrink the steps too soon, and nothing makes up for it
        least = min(max(least, run.workers), 2 * least)
    size = min(max(round(population), least), run.largest_population)
    strategy = Strategy(run, start, sigma, size, active=not can_model(run))
    steering = Steering(run, strategy, hasty=features.per_variable < tuning.HASTY)
    is_fresh = start is not run.best.x
    ending = yield from converge(run, strategy, impatient(run.level(), cutoff), until, steering)
    if is_fresh:
        features.note_end(strategy, ending)
    return ending


def probe(features: Features, until: int) -> Search[Ending]:
    """Run across the whole box, with the default population."""
    run = features.run
    start = run.start() if run.has_best else run.rng.uniform(*tuning.WIDE_STARTS, run.dim)
    return _stream(features, until, start, tuning.PROBE_SIGMA)


def _from_anywhere(features: Features, until: int, population: float) -> Search[Ending]:
    start = features.run.rng.uniform(*tuning.PROBE_STARTS, features.run.dim)
    return _stream(features, until, start, tuning.PROBE_SIGMA, population)


def grow(features: Features, until: int) -> Search[Ending]:
    """Run with twice the last population (Auger and Hansen, 2005), if that can converge."""
    run = features.run
    affordable = run.left / (tuning.WIDE_GENERATIONS * run.dim**0.5)
    features.growth *= 2
    population = min(features.growth * default_population(run.dim), affordable)
    return _from_anywhere(features, until, population)


def go_wide(features: Features, until: int) -> Search[Ending]:
    """Run a population for most of the workers, which takes no longer than a small one."""
    return _from_anywhere(features, until, tuning.WIDE_WORKERS * features.run.workers)


def kick(features: Features, until: int) -> Search[Ending]:
    """Run from the best point, widely enough to see the neighbouring basins."""
    run = features.run
    return _stream(features, until, run.start(), log_uniform(run, *tuning.KICK_SIGMAS))


def restart_locally(features: Features, until: int) -> Search[Ending]:
    """Make a short local run from anywhere."""
    run = features.run
    start = run.rng.random(run.dim)
    sigma = log_uniform(run, *tuning.LOCAL_RESTART_SIGMAS)
    return _stream(features, until, start, sigma, cutoff=tuning.SHORT_CUTOFF)


def spare(features: Features) -> Search[object]:
    """Return a search for a worker that the lanes have no use for."""
    run = features.run
    near = features.run.rng.random() < tuning.SPARE_KICKS
    if constrained(features) and not near:
        return in_phase(Phase.RESTART, descents.restart(features, run.budget))
    if near:
        return in_phase(Phase.KICK, kick(features, run.budget))
    return in_phase(Phase.LOCAL_RESTART, restart_locally(features, run.budget))
