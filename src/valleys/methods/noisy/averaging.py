"""CMA-ES on random values. Its population grows whenever noise hides its progress."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from valleys._arrays import Array
from valleys.search.cma.converge import converge
from valleys.search.cma.stopping import ConvergenceHistory, Ending
from valleys.search.cma.strategy import Strategy, default_population
from valleys.search.composition import within
from valleys.search.models.history import History
from valleys.search.models.surrogate import Ranking, Steering, can_model
from valleys.search.protocol import Phase, Publish, Search, observe
from valleys.search.run import Run

_GENERATIONS = 50  # times √D: what the first population would last
_FEWEST_GENERATIONS = 40  # that a population for many workers must leave
_LONGEST_WAIT = 10  # evaluations by each other worker, while a search waits for a straggler
SIGMA = 0.2
_MODELLED = 300  # below so many evaluations per variable, a surrogate ranks while that gains
_LEVEL_SPAN = 2  # parts of a window, of which two in a row show whether it has levelled off
_SIGNAL = 2.0  # times the noise: the least spread of a generation's values
_WIDENING = 1.2  # of the step size, in a generation that has less
_REPEATS = 6  # that the noise is measured from
_WINDOW = 3  # times √D: generations that are compared with as many before them
_PROGRESS = 0.5  # standard errors
_WINDOWS_LEFT = 3  # the fewest that a grown population must still have
_TAIL = 0.5  # of the evaluations: the last ones, which the answer is averaged from
_STILL_MOVING = 3  # standard errors of progress within the tail, at which its first half is dropped

Generation = tuple[Array, Array]  # points and merits


def search_on_average(
    run: Run, until: int, start: Array, sigma: float = SIGMA
) -> Search[tuple[list[Array], float]]:
    """Return estimates of the best point, the most trusted first, and the last spread."""
    yield Publish(phase=Phase.AVERAGING)
    root = math.sqrt(run.dim)
    allowance = until - run.used
    size = max(default_population(run.dim), allowance / (_GENERATIONS * root))
    modelled = allowance < _MODELLED * run.dim and can_model(run)
    if run.asynchronous:
        size = max(size, min(run.workers / 2, allowance / _FEWEST_GENERATIONS))
    strategy = Strategy(
        run,
        start,
        sigma,
        lambda: min(run.widen(round(size)), run.largest_population),
        active=not (run.asynchronous and modelled),
    )
    waited = _LONGEST_WAIT * run.workers if run.asynchronous else 0
    noise = 0.0
    window = round(_WINDOW * root)
    recent: deque[Generation] = deque(maxlen=2 * window)
    tail: deque[Generation] = deque()
    steering = Steering(run, strategy, modelled=modelled) if run.asynchronous else None
    if modelled and not steering:
        tail += yield from _while_a_model_gains(run, strategy, until)
    while run.used < until:
        strategy.follow_schedule()
        if steering and until - run.used < strategy.population:
            break
        if steering:
            yield from steering()
            points = steering.points
            merits = steering.values
        else:
            points = strategy.sample()[: until - run.used]
            merits = yield points
        if run.used > until - min(_TAIL * allowance, run.largest_population):
            tail.append((points, merits))
        if len(merits) < strategy.population:
            break
        if not strategy.update(merits.argsort(kind="stable")) or 0 < strategy.deviation < 1e-14:
            strategy.restart(points[merits.argmin()], max(strategy.deviation, 1e-12))
        recent.append((points, merits))
        feasible = merits[merits < run.infeasible]
        if noise and len(feasible) > len(merits) / 2 and feasible.std() < _SIGNAL * noise:
            strategy.sigma *= _WIDENING
        if len(recent) == 2 * window and _progress(recent) < _PROGRESS:
            recent.clear()
            if steering:
                steering.drop_the_model()
            size = max(size, min(2 * size, (until - run.used) / (_WINDOWS_LEFT * window)))
            if merits.min() >= run.infeasible:
                strategy.restart(run.rng.random(run.dim), 2 * SIGMA)
            elif (repeats := run.widen(_REPEATS)) + waited < until - run.used:
                _pause(steering)
                found = yield from observe(points.mean(axis=0)[None].repeat(repeats, axis=0))
                noise = float(found.values.std(ddof=1))
    _pause(steering)
    return _estimates(list(tail), run.infeasible) if tail else [], strategy.deviation


def _pause(steering: Steering | None) -> None:
    """Stop a stream from drawing further points."""
    if steering:
        steering.stream.wanted = 0


def _while_a_model_gains(run: Run, strategy: Strategy, until: int) -> Search[list[Generation]]:
    """Let a surrogate rank until progress levels off. Returns what falls in the tail."""
    seen = History(run.dim)
    allowance = until - run.used
    thrifty = converge(run, strategy, [_levelled_off], until, Ranking(run, strategy))
    yield from within(run, until, thrifty, seen)
    late = np.array_split(np.arange(len(seen))[round((1 - _TAIL) * allowance) :], 4)
    return [(seen.points[rows], seen.merits[rows]) for rows in late if len(rows)]


def _levelled_off(history: ConvergenceHistory) -> Ending | None:
    """End a run whose latest best values are no better than those before."""
    span = history.window // _LEVEL_SPAN
    bests = history.bests
    level = len(bests) >= 2 * span and np.median(bests[-span:]) > np.median(
        bests[-2 * span : -span]
    )
    return Ending.SPENT if level else None


def _progress(generations: Sequence[Generation]) -> float:
    """Return by how many standard errors the later half ranks better (Mann and Whitney, 1947)."""
    merits = np.concatenate([merits for _, merits in generations])
    earlier, later = np.array_split(merits.argsort(kind="stable").argsort(), 2)
    return float((earlier.mean() - later.mean()) * math.sqrt(3 / len(merits)))


def _estimates(tail: list[Generation], infeasible: float) -> list[Array]:
    """Return the mean of the better half and, in case that is infeasible, the nearest sample."""
    while len(tail) >= 4 and _progress(tail) > _STILL_MOVING:
        tail = tail[len(tail) // 2 :]
    points, merits = (np.concatenate(parts) for parts in zip(*tail, strict=True))
    count = max(1, min(len(merits) // 2, np.count_nonzero(merits < infeasible)))
    better = points[merits.argsort(kind="stable")[:count]]
    centre = better.mean(axis=0)
    return [centre, better[np.linalg.norm(better - centre, axis=1).argmin()]]
