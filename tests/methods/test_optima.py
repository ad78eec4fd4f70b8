"""`find_optima`, `Result.optima`, and how a result shows itself."""

import contextlib
import json
import pickle
import zlib

import numpy as np
import pytest
from helpers import ALL_METHODS, Spy, fresh_run, himmelblau, rastrigin, same_run, sphere
from problems import enso

import valleys
from valleys.methods.optima.newton import prove
from valleys.methods.optima.repulsion import Taboo
from valleys.problem.space import Space
from valleys.search.driving import update
from valleys.search.hill_valley import admit
from valleys.search.protocol import Point

SQUARE = [(-6, 6)] * 2
HIMMELBLAU = [[-3.779310, -3.283186], [-2.805118, 3.131312], [3, 2], [3.584428, -1.848126]]


def places(result):
    return np.array(sorted(np.round(o.x, 6).tolist() for o in result.optima if o.is_global))


@pytest.mark.parametrize("budget", [3000, 30_000, None])
@pytest.mark.parametrize(("factor", "offset"), [(1, 0), (1e-9, 0), (1, 1e6), (-1, 200)])
def test_himmelblau_has_exactly_four(budget, factor, offset):
    result = valleys.find_optima(
        lambda x: factor * himmelblau(x) + offset,
        SQUARE,
        budget=budget,
        maximize=factor < 0,
        seed=0,
    )
    assert len(result.optima) == 4
    assert places(result) == pytest.approx(np.array(HIMMELBLAU), abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_few_hundred_evaluations_find_the_optima_of_a_smooth_function(seed):
    result = valleys.find_optima(himmelblau, SQUARE, budget=400, seed=seed)
    assert places(result) == pytest.approx(np.array(HIMMELBLAU), abs=1e-4)


def test_descents_leave_most_of_the_budget_to_other_searches_on_a_rugged_function():
    problem, ends = valleys.suites.cec2013(12, dim=20), []

    def note(progress):
        if progress.phase == "census":
            ends[-1] = progress.nfev
        return progress.phase != "census"

    for seed in range(4):
        ends.append(0)
        options = {"budget": 20_000, "vectorized": True, "seed": seed, "callback": note}
        valleys.find_optima(problem, problem.bounds, **options)
    assert 0 < np.mean(ends) < 10_000


@pytest.mark.parametrize("offset", [0, 1])
@pytest.mark.parametrize("dim", [2, 16])
def test_the_very_bottom_is_proved_whatever_its_value(dim, offset):
    def wells(x):
        return np.sum((16 * (x - 0.5) ** 2 - 1) ** 2, axis=-1) + offset

    run, bottom = fresh_run(dim, 1000), np.full(dim, 0.75)
    update(run, best=Point(bottom, wells(bottom)))
    run.archive.calibrate(wells(run.rng.random((16, dim))))
    search, values = prove(run, run.best), None
    with pytest.raises(StopIteration) as ended:
        while True:
            values = wells(search.send(values))
    assert ended.value.value[1]


def test_both_global_minima_of_enso():
    result = valleys.find_optima(enso.rss, enso.BOUNDS, budget=90_000, vectorized=True, seed=0)
    periods = np.array(sorted(optimum.x[[3, 6]].tolist() for optimum in result.optima))
    assert periods == pytest.approx(np.array([[26.8876, 44.3111], [44.3111, 26.8876]]), abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("fun", "count"),
    [
        (lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, 1),
        (lambda x: (np.hypot(*x) - 3) ** 2, 1),
        (lambda x: (x[1] - 2 * np.sin(x[0])) ** 2, 1),
        (lambda x: max(0, x @ x - 9), 1),
        (lambda x: 5.0, 1),
        (lambda x: x[0] ** 4 + x[1] ** 4, 1),
        (lambda x: (x[0] ** 2 - 9) ** 2, 2),
        (lambda x: -x @ x, 4),
        (lambda x: x[1] ** 2 - abs(x[0]), 2),
    ],
    ids=[
        "banana",
        "ring",
        "meander",
        "disc",
        "constant",
        "quartic",
        "two-trenches",
        "corners",
        "faces",
    ],
)
def test_optima_are_distinct_valleys(fun, count, seed):
    assert len(valleys.find_optima(fun, SQUARE, budget=20_000, seed=seed).optima) == count


@pytest.mark.parametrize("seed", range(3))
def test_a_floor_with_a_kink_across_it_is_one_valley(seed):
    def groove(x):
        return abs(x[1] - 0.05 * x[0] ** 2)

    assert len(valleys.find_optima(groove, SQUARE, budget=5000, seed=seed).optima) == 1


def test_a_run_that_ends_on_a_flat_floor_does_not_list_it_twice():
    def bend(x):
        return (x[1] - 0.05 * x[0] ** 2) ** 2

    results = [valleys.find_optima(bend, SQUARE, budget=200, seed=seed) for seed in range(6)]
    assert [len(result.optima) for result in results] == [1] * 6


def test_gap_widens_the_search_and_tolerance_sets_what_is_global():
    options = {"budget": 20_000, "vectorized": True, "seed": 0}
    assert len(valleys.find_optima(rastrigin, SQUARE, **options).optima) == 1
    near = valleys.find_optima(rastrigin, SQUARE, gap=1.5, **options).optima
    assert [optimum.is_global for optimum in near] == [True] + [False] * 4
    assert len(places(valleys.find_optima(rastrigin, SQUARE, tolerance=1.5, **options))) == 5


def test_constraints_and_integers():
    options = {"budget": 10_000, "seed": 0}
    right = valleys.find_optima(himmelblau, SQUARE, constraints=lambda x: -x[0], **options)
    assert places(right) == pytest.approx(np.array(HIMMELBLAU[2:]), abs=1e-4)
    edge = valleys.find_optima(
        lambda x: -(x[0] ** 2), SQUARE, constraints=lambda x: x @ x - 4, **options
    )
    assert np.sort([o.x[0] for o in edge.optima]) == pytest.approx([-2, 2], abs=1e-4)
    mixed = valleys.find_optima(
        lambda x: (x[0] ** 2 - 16) ** 2 + (x[1] - 1) ** 2,
        [valleys.Integer(-9, 9), (-6, 6)],
        **options,
    )
    assert places(mixed) == pytest.approx(np.array([[-4, 1], [4, 1]]), abs=1e-4)


def test_a_small_integer_space_lists_all_its_optima():
    result = valleys.find_optima(
        lambda x: ((x**2 - 4) ** 2).sum(), [valleys.Integer(-3, 3)] * 2, seed=0
    )
    assert places(result).tolist() == [[-2, -2], [-2, 2], [2, -2], [2, 2]]


@pytest.mark.parametrize("budget", [1, 7, 500])
def test_the_budget_is_exact(budget):
    spy = Spy(himmelblau)
    assert valleys.find_optima(spy, SQUARE, budget=budget).nfev == len(spy.calls) == budget


@pytest.mark.parametrize("bounds", [SQUARE[:1], [(1, 1), (0, 2)]])
def test_values_that_are_not_finite(bounds):
    assert valleys.find_optima(lambda x: np.nan, bounds, budget=900).optima == []
    result = valleys.find_optima(
        lambda x: np.nan if x[-1] > 1 else sphere(x), bounds, budget=900, seed=0
    )
    assert [optimum.x[-1] for optimum in result.optima] == pytest.approx([0.3], abs=1e-5)


def test_workers_and_a_journal(tmp_path):
    options = {"budget": 600, "seed": 0, "batch_size": 2}
    path = tmp_path / "run.jsonl"
    first = valleys.find_optima(himmelblau, SQUARE, workers=2, journal=path, **options)
    assert same_run(first, valleys.find_optima(himmelblau, SQUARE, **options))
    assert same_run(
        first, valleys.find_optima(spy := Spy(himmelblau), SQUARE, journal=path, **options)
    )
    assert len(spy.calls) == 1  # which shows that the spy gives the recorded values


@pytest.mark.parametrize("method", ALL_METHODS)
def test_minimize_lists_only_true_and_distinct_optima(method):
    result = valleys.minimize(
        rastrigin, SQUARE, budget=20_000, method=method, vectorized=True, seed=0
    )
    assert result.optima[0].x.tolist() == result.x.tolist()
    assert [o.fun for o in result.optima] == sorted(o.fun for o in result.optima)
    assert len({tuple(np.rint(o.x - 0.7)) for o in result.optima}) == len(result.optima)
    for optimum in result.optima[1:]:
        around = (optimum.x + 1e-4 * np.vstack([np.eye(2), -np.eye(2)])).clip(-6, 6)
        assert rastrigin(optimum.x) == optimum.fun <= rastrigin(around).min()


def test_minimize_meets_equal_valleys_on_its_way():
    assert len(places(valleys.minimize(himmelblau, SQUARE, budget=40_000, seed=0))) == 4


@pytest.mark.parametrize("dim", [1, 2, 5])
def test_a_result_prints_serialises_and_plots_without_evaluating(dim, tmp_path):
    spy = Spy(rastrigin)
    names = [f"<b>$\\{k}$" for k in range(dim)]
    result = valleys.find_optima(
        lambda **x: spy(np.array([*x.values()])),
        dict.fromkeys(names, (-2, 2)),
        gap=2,
        budget=3000,
        seed=0,
    )
    figure = result.plot(tmp_path / "run.png")
    assert len(spy.calls) == 3000
    assert figure.axes[1].get_title("left") == f"Optima: {len(result.optima)}"
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
    assert "<b>" in str(result)
    assert "<b>" not in result._repr_html_()
    assert same_run(result, pickle.loads(pickle.dumps(result)))


def test_a_result_with_nothing_in_it_is_still_json_and_a_picture():
    result = valleys.minimize(lambda x: np.inf, SQUARE, budget=9)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["fun"] is None
    assert result.plot().axes[1].get_title("left") == "Optima: 0"


@pytest.mark.parametrize("order", [(0.5, 0.2, 0.8), (0.2, 0.8, 0.5), (0.2, 0.5, 0.8)])
def test_a_ledge_does_not_join_the_valleys_below_it(order):
    def wells(x):
        return np.minimum(0.01, np.minimum((x - 0.2) ** 2, (x - 0.8) ** 2))

    run = fresh_run(1, 1000)
    for x in order:
        search, values = admit(run, Point(np.array([x]), wells(x))), None
        with contextlib.suppress(StopIteration):
            while True:
                values = wells(search.send(values)[:, 0])
    assert sorted(run.archive.points[run.archive.deepest(), 0]) == [0.2, 0.8]


@pytest.mark.parametrize("workers", [1, 8])
def test_an_infinite_gap_lists_every_local_minimum_and_no_other(workers):
    def egg_box(x):
        return np.sum(np.cos(2 * np.pi * x) + 0.3 * x)

    result = valleys.find_optima(
        egg_box, [(0.1, 3.9)] * 2, gap=np.inf, budget=6000, batch_size=workers, seed=0
    )
    found = np.array([optimum.x for optimum in result.optima])
    assert len({tuple(cell) for cell in found.astype(int)}) == len(found) == 16
    assert found % 1 == pytest.approx(0.5 - np.arcsin(0.3 / (2 * np.pi)) / (2 * np.pi), abs=1e-5)


@pytest.mark.parametrize("gap", [0, np.inf])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: float(f"{himmelblau(x) + 10:.6g}"),
        lambda x: round(himmelblau(x), 4),
        lambda x: float(np.float32(himmelblau(x) + 10)),
        lambda x: (himmelblau(x) + 10) * (1 + 1e-6 * (zlib.crc32(x.tobytes()) / 2**31 - 1)),
    ],
    ids=["six digits", "four decimals", "float32", "jitter"],
)
def test_limited_precision_lists_each_valley_once(spoil, gap):
    result = valleys.find_optima(spoil, SQUARE, gap=gap, budget=6000, seed=0)
    assert len(result.optima) == 4
    assert places(result) == pytest.approx(np.array(HIMMELBLAU), abs=0.01)


def test_variables_without_limits():
    result = valleys.find_optima(himmelblau, x0=[1.0, 1.0], budget=10_000, seed=0)
    assert places(result) == pytest.approx(np.array(HIMMELBLAU), abs=1e-4)


def test_an_outcome_brings_its_constraints():
    result = valleys.find_optima(
        lambda x: valleys.Outcome(himmelblau(x), constraints=[-x[0]]), SQUARE, budget=10_000, seed=0
    )
    assert places(result) == pytest.approx(np.array(HIMMELBLAU[2:]), abs=1e-4)


@pytest.mark.parametrize(("gap", "woods"), [(0, ["ash", "oak"]), (np.inf, ["ash", "oak", "pine"])])
def test_each_option_of_a_choice_has_its_own_valleys(gap, woods):
    tolls = {"oak": 0, "pine": 2, "ash": 0}
    result = valleys.find_optima(
        lambda wood, x: tolls[wood] + (x**2 - 1) ** 2,
        {"wood": valleys.Choice(list(tolls)), "x": (-2, 3)},
        gap=gap,
        budget=4000,
        seed=0,
    )
    found = sorted((o.params["wood"], round(o.params["x"], 3)) for o in result.optima)
    assert found == [(wood, x) for wood in woods for x in (-1, 1)]


def test_a_run_that_stops_in_a_new_best_valley_still_lists_the_old_one():
    def pinhole(x):
        return min((x[0] + 3) ** 2, 30 * abs(x[0] - 4) - 1)

    def stopped(seed):
        return valleys.find_optima(pinhole, [(-6, 6)], gap=2, target=-0.01, budget=9000, seed=seed)

    late = [result for result in map(stopped, range(6)) if result.history[-2, 1] < 1e-9]
    assert late
    for result in late:
        assert [optimum.x[0] for optimum in result.optima] == pytest.approx([4, -3], abs=0.04)


def test_the_message_says_whether_more_optima_are_likely():
    done = valleys.find_optima(himmelblau, SQUARE, budget=5000, seed=0)
    assert "More optima are unlikely" in done.message
    early = valleys.find_optima(rastrigin, SQUARE, gap=np.inf, budget=1000, seed=0)
    assert "More optima may exist" in early.message
    assert "More optima" not in valleys.minimize(himmelblau, SQUARE, budget=5000).message


def test_the_taboo_ball_of_an_optimum_that_is_found_again_grows():
    centres, weights = np.array([[0.25, 0.5], [0.75, 0.5]]), {0: 1.0, 1: 1.0}
    samples = np.random.default_rng(0).random((2000, 2))
    lattice = Space([(0, 1)] * 2).lattice
    for _ in range(10):
        Taboo(lattice, centres, [0, 1], weights).note_end(centres[0] + 0.01)
    taboo = Taboo(lattice, centres, [0, 1], weights)
    free = taboo.leave_free(samples, 0.3)
    assert len(free) == 600
    assert not taboo.intrusion(free).any()
    first, second = (np.linalg.norm(free - centre, axis=1).min() for centre in centres)
    assert first > 1.5 * second


@pytest.mark.parametrize("seed", [0, 1])
def test_the_deepest_of_a_thousand_regular_dips_is_reached(seed):
    turn, centre = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0], [2.3, -3.1, 1.2]

    def dips(x):  # a rotated lattice of cusps, on a slope too slight for a population to feel
        z = (x - centre) @ turn
        return np.sqrt(abs(np.sin(np.pi * z))).sum(axis=1) + 0.02 * np.linalg.norm(z, axis=1)

    result = valleys.find_optima(dips, [(-5, 5)] * 3, budget=120_000, seed=seed, vectorized=True)
    assert result.x == pytest.approx(centre, abs=1e-3)
