"""The pieces of `auto`, each on its own."""

import collections

import numpy as np
import pytest
from helpers import Spy, drive, fresh_run, rastrigin

import valleys
from valleys.methods.auto.sweep import sweep
from valleys.search.cma.converge import converge
from valleys.search.cma.strategy import Strategy
from valleys.search.evolution.lshade import evolve
from valleys.search.models.surrogate import Ranking
from valleys.search.portfolio import share_out
from valleys.search.protocol import evaluate
from valleys.search.run import uniform

TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]


def ellipsoid(x):
    return ((x - 0.3) @ TURN) ** 2 @ np.logspace(0, 3, 5)


def modelled(fun, ranker):
    run = fresh_run(5)
    strategy = Strategy(run, np.full(5, 0.6), 0.2)
    drive(run, converge(run, strategy, [], 150, ranker and ranker(run, strategy)), fun)
    assert strategy.best.f == run.best.f  # a prediction never passes for a value
    return strategy


def test_the_surrogate_solves_a_quadratic_in_a_few_evaluations():
    assert modelled(ellipsoid, Ranking).best.f < 1e-12 < 1e-2 < modelled(ellipsoid, None).best.f


def test_the_surrogate_evaluates_everything_where_it_cannot_rank():
    rng = np.random.default_rng(0)
    for fun in (lambda x: rng.random(len(x)), lambda x: np.full(len(x), np.inf)):
        assert modelled(fun, Ranking).generation <= modelled(fun, None).generation + 2


def swept(fun):
    run, spy = fresh_run(10), Spy(fun)
    drive(run, uniform(run, 8), fun)
    return drive(run, sweep(run, 10_000, 100), spy), run, spy


def test_the_sweep_finds_the_lowest_basin_of_a_separable_function_one_axis_at_a_time():
    paid, run, spy = swept(lambda x: rastrigin(10 * x - 5))
    assert paid
    assert run.best.f < 1e-3
    assert all(np.count_nonzero(np.ptp(batch, axis=0)) <= 1 for batch in spy.calls)


def test_the_sweep_gives_up_after_two_axes_without_a_jump():
    paid, run, _ = swept(lambda x: np.sum((x - 0.3) ** 2, axis=1))
    assert not paid
    assert run.used < 2 * 180


def test_evolution_shrinks_its_population_and_finds_the_lowest_basin():
    run, spy = fresh_run(4), Spy(lambda x: rastrigin(10 * x - 5))
    best = drive(run, evolve(run, 15_000, 100), spy)
    sizes = [len(batch) for batch in spy.calls]
    assert sizes == sorted(sizes, reverse=True)
    assert sizes[0] == 100 > sizes[-1]
    assert best.f == run.best.f < 0.5
    assert run.used < 15_000  # it leaves one basin to a local search


def shares(weights, gainer=None):
    run, spent = fresh_run(1, budget=3000), collections.Counter()

    def move(name, cost):
        for _ in range(cost):
            spent[name] += 1
            yield from evaluate(np.zeros(1))

    moves = {n: (w, lambda n=n, c=c: move(n, c)) for n, (w, c) in weights.items()}
    drive(run, share_out(run, moves, 3000), lambda x: [-run.used * (run.phase == gainer)])
    return spent


def test_the_portfolio_shares_evaluations_by_weight_whatever_a_turn_costs():
    spent = shares({"long": (1, 50), "short": (2, 1), "idle": (9, 0), "off": (0, 1)})
    assert spent == pytest.approx({"long": 1000, "short": 2000}, rel=0.11)


def test_the_portfolio_favours_a_move_that_gains():
    spent = shares({"a": (1, 10), "b": (1, 10)}, gainer="b")
    assert 3 < spent["b"] / spent["a"] <= 5.2


def phases_of(method):
    seen, options = set(), {"budget": 30_000, "vectorized": True, "seed": 0, "method": method}
    valleys.minimize(
        lambda x: rastrigin(x @ TURN),
        [(-5, 5)] * 5,
        callback=lambda at: seen.add(at.phase),
        **options,
    )
    return seen


@pytest.mark.parametrize(
    "name", ["descent", "sweep", "large-population", "evolution", "local-restart", "basin-hopping"]
)
def test_an_ablation_drops_a_row_of_the_plan(name):
    rows = valleys.methods.Auto.schedules
    for label, row in reversed([*rows[-1].alone.rows()]):  # a label counts the rows before it
        rows = [schedule.without(label) for schedule in rows] if row.name == name else rows
    ablated = type("Ablated", (valleys.methods.Auto,), {"schedules": rows})
    assert name in phases_of("auto") - phases_of(ablated())


def test_an_ablation_reaches_every_row_of_every_plan():
    def count(schedule):
        plans = {plan.name: plan for plan in (schedule.alone, *schedule.side_by_side)}
        return [label for plan in plans.values() for label, _ in plan.rows()]

    for schedule in valleys.methods.Auto.schedules:
        for label in count(schedule):
            assert len(count(schedule.without(label))) == len(count(schedule)) - 1
