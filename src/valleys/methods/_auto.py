"""The default method. docs/benchmarks.md shows what each ingredient earns."""

from dataclasses import dataclass

from valleys._arrays import Array
from valleys.methods._base import Method
from valleys.search.busy import keep_busy
from valleys.search.converge import Ending
from valleys.search.groups import independent_groups, search_each
from valleys.search.moves import Moves, ample
from valleys.search.portfolio import share_out
from valleys.search.run import Run, Search
from valleys.search.starts import strategy_at

_ONE_RUN = 500  # evaluations per variable: about what one CMA-ES run needs
_SLIDES = 3000  # evaluations per variable at which slides get a share of 1; they are slow to steer
_NEAR = 0.05  # of the objective's scale: a descent that ends so near the best is a rival to CMA-ES


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """Several cheap searches that fail on different functions, sized by the budget."""

    name = "auto"

    def search(self, run: Run) -> Search[None]:
        return keep_busy(run, _recipe(run))


def _recipe(run: Run) -> Search[None]:
    moves, per_dim = Moves(run), run.budget / run.dim

    run.phase = "sample"
    start = yield from moves.first_look()

    run.phase = "descent"
    run.looks_unimodal = yield from moves.descend(0.7)
    descended = run.best.f

    if per_dim >= _ONE_RUN and not run.looks_unimodal:
        run.phase = "groups"
        yield from _group_by_group(run)

    run.phase = "probe"
    one_funnel = yield from _probe(moves, start)

    run.phase = "sweep"
    swept = yield from moves.sweep()

    def descents_compete() -> bool:
        return not one_funnel and descended - run.best.f < _NEAR * run.archive.scale(run.best.f)

    if per_dim >= _ONE_RUN and not one_funnel:
        if ample(run) and moves.smooth_valleys and descents_compete():
            run.phase = "slide"
            yield from moves.keep_sliding(0.5 * run.share_left)
        before = run.best.f
        yield from _large_populations(moves)
        if swept and run.best.f < before:
            run.phase = "sweep"
            yield from moves.sweep()

    slides = _SLIDES / per_dim * (10 if run.constrained else 1)
    shares = {
        "resume": (6, lambda: moves.resume(0.03)),
        "hop": (9 if one_funnel else 4, moves.hop),
        "kick": (3, moves.kick),
        "slide": (min(max(slides, descents_compete() * run.dim / 5), 8), moves.slide),
    }
    yield from share_out(run, shares, 0.96 * run.budget)

    run.phase = "polish"
    yield from moves.resume(1)
    while True:
        yield from moves.settle(run.best, 1, 1e-4)
        yield from moves.kick()


def _group_by_group(run: Run) -> Search[None]:
    """Where f is a sum of independent parts, give the whole recipe to each part that is rugged."""
    groups = yield from independent_groups(run)
    if ample(run):
        solved = yield from search_each(run, groups, 0.9, lambda r: _probe(Moves(r), r.best.x))
        groups = [axes for axes, done in zip(groups, solved, strict=True) if not done]
    yield from search_each(run, groups, 0.85, _recipe)


def _probe(moves: Moves, start: Array) -> Search[bool]:
    """Returns whether two runs that saw the whole box agree. A larger one would only agree too."""
    run = moves.run
    share = min(0.9, max(0.1, _ONE_RUN * run.dim / run.budget))
    yield from moves.pursue(strategy_at(run, start, 0.2), share)
    if not ample(run) or moves.leader or (yield from moves.restart()) is not Ending.OLD_VALLEY:
        return False
    return run.archive.scale(run.best.f) > 0  # to agree on a plateau says nothing


def _large_populations(moves: Moves) -> Search[None]:
    run = moves.run
    run.phase = "wide"
    if ample(run):
        yield from moves.go_wide(0.38 * run.share_left)
        yield from moves.resume(0.3 * run.share_left)
        run.phase = "evolution"
        yield from moves.evolve(0.5 * run.share_left)
    else:
        yield from moves.resume(0.3)
        yield from moves.go_wide(0.33)
