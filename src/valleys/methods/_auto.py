"""The default method. docs/benchmarks.md shows what each ingredient earns."""

from dataclasses import dataclass

from valleys.methods._base import Method
from valleys.search.busy import keep_busy
from valleys.search.converge import Ending
from valleys.search.moves import SMALL_BUDGET, Moves
from valleys.search.portfolio import share_out
from valleys.search.run import Run, Search
from valleys.search.starts import strategy_at

_ONE_RUN = 500  # evaluations per variable: about what one CMA-ES run needs
_SLIDES = 3000  # evaluations per variable at which slides get a share of 1; they are slow to steer


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """Several cheap searches that fail on different functions, sized by the budget."""

    name = "auto"

    def search(self, run: Run) -> Search[None]:
        return keep_busy(run, _recipe(run))


def _recipe(run: Run) -> Search[None]:
    moves, per_dim = Moves(run), run.budget / run.dim
    ample = per_dim > SMALL_BUDGET

    run.phase = "sample"
    start = yield from moves.first_look()

    run.phase = "descent"
    run.looks_unimodal = yield from moves.descend(0.7)
    descended = run.best.f

    run.phase = "probe"
    yield from moves.pursue(strategy_at(run, start, 0.2), min(0.9, max(0.1, _ONE_RUN / per_dim)))
    # If two runs that saw the whole box agree, a larger population would only agree as well.
    one_funnel = ample and not moves.leader and (yield from moves.restart()) is Ending.OLD_VALLEY

    run.phase = "sweep"
    swept = yield from moves.sweep()

    if per_dim >= _ONE_RUN and not one_funnel:
        run.phase, before = "wide", run.best.f
        if not ample:
            yield from moves.resume(0.3)
        yield from moves.go_wide(0.33)
        if swept and run.best.f < before:
            run.phase = "sweep"
            yield from moves.sweep()

    slides = _SLIDES / per_dim * (10 if run.constrained else 1)
    if descended - run.best.f < 0.1 * run.archive.scale(run.best.f) and not one_funnel:
        slides = max(slides, run.dim / 5)  # descents come near the best, so try more of them
    shares = {
        "resume": (6, lambda: moves.resume(0.03)),
        "evolution": (1.5 * ample, lambda: moves.evolve(0.1)),
        "hop": (9 if one_funnel else 4, moves.hop),
        "kick": (2, moves.kick),
        "slide": (min(slides, 8), moves.slide),
    }
    yield from share_out(run, shares, 0.96 * run.budget)

    run.phase = "polish"
    yield from moves.resume(1)
    while True:
        yield from moves.settle(run.best, 1, 1e-4)
        yield from moves.kick()
