"""The default method."""

from dataclasses import dataclass

from valleys.methods._base import Method
from valleys.search.busy import keep_busy
from valleys.search.converge import Ending
from valleys.search.moves import Moves
from valleys.search.portfolio import share_out
from valleys.search.run import Run, Search, evaluate, uniform
from valleys.search.tune import P


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """Several cheap searches that fail on different functions, sized by the budget."""

    name = "auto"

    def search(self, run: Run) -> Search[None]:
        return keep_busy(run, _recipe(run))


def _recipe(run: Run) -> Search[None]:
    moves, per_dim = Moves(run), run.budget / run.dim

    run.phase = "sample"
    given = run.has_best
    points, values = yield from uniform(run, run.widen(max(8, run.dim // 2)))
    centre = run.best.x if given else points[values.argsort()[: len(values) // 2]].mean(axis=0)
    yield from evaluate(centre)

    run.phase = "descent"
    run.looks_unimodal = yield from moves.descend(P("d1", 0.5))

    run.phase = "probe"
    yield from moves.pursue(moves.strategy(centre, 0.2), min(0.9, max(0.1, P("pr", 500) / per_dim)))
    one_funnel = False
    if per_dim >= 1500 and moves.leader is None:
        second = moves.strategy(run.rng.uniform(0.2, 0.8, run.dim), 0.2)
        one_funnel = (yield from moves.pursue(second, 0.05, 0.05)) is Ending.OLD_VALLEY

    run.phase = "sweep"
    swept = yield from moves.sweep()

    if per_dim >= P("wmin", 500) and not one_funnel:
        run.phase, before = "wide", run.best.f
        if per_dim <= 1500:
            yield from moves.resume(0.3)
        yield from moves.go_wide(P("wide", 0.33))
        if swept and run.best.f < before:
            run.phase = "sweep"
            yield from moves.sweep()

    shares = {
        "resume": (P("res", 6), lambda: moves.resume(0.03)),
        "evolution": (P("de", 1.5) * (per_dim >= 1500), lambda: moves.evolve(P("des", 0.1))),
        "hop": (P("hop", 3) * (1 + 2 * one_funnel), moves.hop),
        "kick": (P("kick", 2), moves.kick),
        "slide": (min(P("slide", 6), P("slk", 3000) / per_dim), moves.slide),
    }
    yield from share_out(run, shares, 0.96 * run.budget)

    run.phase = "polish"
    yield from moves.resume(1)
    while True:
        yield from moves.settle(run.best, 1, 1e-4)
        yield from moves.kick()
