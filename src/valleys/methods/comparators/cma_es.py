"""CMA-ES, once and with restarts."""

from dataclasses import dataclass

from valleys.methods.method import Method
from valleys.search.cma.converge import converge
from valleys.search.cma.stopping import patient
from valleys.search.cma.strategy import Strategy, default_population
from valleys.search.protocol import Phase, Publish, Search
from valleys.search.run import Run

_SIGMA = 0.3  # the tutorial's choice for a uniform start
_MOST_DOUBLINGS = 9  # as in Hansen's BBOB experiments; it also bounds the memory


@dataclass(frozen=True, kw_only=True)
class CmaEs(Method):
    """One CMA-ES run with the default population. It may converge before the budget is spent."""

    name = "cma-es"
    ends_by_itself = True

    def search(self, run: Run) -> Search[None]:
        yield Publish(phase=Phase.CMA_ES)
        yield from converge(run, Strategy(run, run.start(), _SIGMA), patient(may_stall=False))
        while run.best.f >= run.infeasible:
            yield from converge(run, Strategy(run, run.rng.random(run.dim), _SIGMA), patient())


@dataclass(frozen=True, kw_only=True)
class RestartCmaEs(Method):
    """CMA-ES that restarts from uniform points. This is the paper's "CMA-ES"."""

    name = "restart-cma-es"

    def search(self, run: Run) -> Search[None]:
        return _restarts(run, most_doublings=0)


@dataclass(frozen=True, kw_only=True)
class IpopCmaEs(Method):
    """CMA-ES that restarts with twice the population (Auger and Hansen, 2005)."""

    name = "ipop-cma-es"

    def search(self, run: Run) -> Search[None]:
        return _restarts(run, _MOST_DOUBLINGS)


def _restarts(run: Run, most_doublings: int) -> Search[None]:
    yield Publish(phase=Phase.CMA_ES)
    start = run.start()
    doublings = 0
    while True:
        population = default_population(run.dim) << doublings
        strategy = Strategy(run, start, _SIGMA, population)
        is_fresh = start is not run.best.x or not run.archive.ends
        yield from converge(run, strategy, patient())
        if is_fresh:
            run.archive.note_end(strategy.best.f)
        start = run.rng.random(run.dim)
        doublings = min(doublings + 1, most_doublings)
