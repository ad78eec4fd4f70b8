"""What every method promises."""

import random
import warnings

import numpy as np
import pytest
import threadpoolctl
from helpers import ALL_METHODS, PRECISE_METHODS, Spy, rastrigin, same_run, sphere
from hypothesis import given, settings
from hypothesis import strategies as st

import valleys
from valleys.search.cma.strategy import Strategy

every_method = pytest.mark.parametrize("method", ALL_METHODS)
precise_methods = pytest.mark.parametrize("method", PRECISE_METHODS)
BOX = [(-5, 5)] * 3


@every_method
@pytest.mark.parametrize("budget", [1, 2, 3, 7, 50, 333])
def test_budget_is_exact(method, budget):
    spy = Spy(rastrigin)
    result = valleys.minimize(spy, BOX, budget=budget, method=method, seed=0)
    assert len(spy.calls) == result.nfev == budget
    assert result.stop == "budget"
    assert result.fun == rastrigin(spy.points).min() == rastrigin(result.x)


ends = st.floats(-1e12, 1e12)


@every_method
@settings(max_examples=12)
@given(pairs=st.lists(st.tuples(ends, ends), min_size=1, max_size=4), seed=st.integers(0, 99))
def test_no_point_leaves_the_box(method, pairs, seed):
    box = np.sort(pairs, axis=1)
    spy = Spy(lambda x: float(x @ (-1.0) ** np.arange(len(x))))
    valleys.minimize(spy, box, budget=700, method=method, seed=seed)
    assert ((box[:, 0] <= spy.points) & (spy.points <= box[:, 1])).all()


@precise_methods
@pytest.mark.parametrize("centre", [[1, 2, -3, 0.5], [7, 2, -5, 0.5], [7, -7, 5, -5]])
def test_faces_and_corners_are_reached_as_precisely_as_the_interior(method, centre):
    def bowl(x):
        return np.sum((x - centre) ** 2, axis=-1)

    options = {"budget": 30_000, "method": method, "seed": 1, "vectorized": True}
    result = valleys.minimize(bowl, [(-5, 5)] * 4, **options)
    assert result.fun - bowl(np.clip(centre, -5, 5)) < 1e-9


@every_method
def test_one_variable(method):
    result = valleys.minimize(sphere, [(-5, 5)], budget=3000, method=method, seed=0)
    assert result.x == pytest.approx([0.3], abs=1e-2)


@every_method
def test_fixed_variables_pass_through_and_cost_nothing(method):
    options = {"budget": 500, "method": method, "seed": 0}
    spy = Spy(lambda x: sphere(x[[0, 2]]))
    fixed = valleys.minimize(spy, [(-5, 5), (0.1, 0.1), (-5, 5)], **options)
    assert (spy.points[:, 1] == 0.1).all()
    assert fixed.history.tolist() == valleys.minimize(sphere, BOX[:2], **options).history.tolist()
    only = valleys.minimize(sphere, [(2, 2)], **options)
    assert (only.nfev, only.x.tolist(), only.stop) == (1, [2], "exhausted")


@precise_methods
def test_variables_of_wildly_different_size(method):
    scales = np.array([1e-12, 1, 1e12])
    box = np.outer(scales, [-5, 5])
    result = valleys.minimize(lambda x: sphere(x / scales), box, budget=9000, method=method, seed=0)
    assert result.x / scales == pytest.approx(0.3, abs=1e-5)


@precise_methods
@pytest.mark.parametrize(("factor", "offset"), [(1, 10_000), (1e-15, 0), (1e200, 0)])
def test_offset_and_scale_do_not_stop_a_run_early(method, factor, offset):
    result = valleys.minimize(
        lambda x: factor * sphere(x) + offset, BOX, budget=9000, method=method, seed=0
    )
    assert sphere(result.x) < 1e-10


@every_method
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_values_that_are_not_finite_rank_last_in_silence(method, bad):
    spy = Spy(lambda x: bad if x[0] > 0.5 or x[1] < -1 else sphere(x))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = valleys.minimize(spy, BOX, budget=6000, method=method, seed=0)
    assert result.success
    assert result.fun < 0.1
    assert result.failures == np.isnan([spy.function(x) for x in spy.calls]).sum()


@every_method
@pytest.mark.parametrize("budget", [2500, None])
def test_nothing_finite(method, budget):
    result = valleys.minimize(
        lambda rows: np.full(len(rows), np.nan), BOX, budget=budget, method=method, vectorized=True
    )
    assert not result.success
    assert "No finite value" in result.message
    assert result.failures == result.nfev == (budget or result.nfev)
    assert result.optima == []


@every_method
def test_constant_and_noisy_functions_end(method):
    assert valleys.minimize(lambda x: 1, BOX, budget=3000, method=method, seed=0).fun == 1
    noise = np.random.default_rng(0)
    result = valleys.minimize(lambda x: noise.normal(), BOX, budget=3000, method=method, seed=0)
    assert result.nfev == 3000


@pytest.mark.parametrize("method", ["auto", "cma-es", "ipop-cma-es", "kbp-laf-cmaes", "laf-cma-es"])
def test_a_numerical_breakdown_restarts_the_search(method, monkeypatch):
    update, broken = Strategy.update, []

    def fragile(strategy, order):
        if strategy.generation == 5 and not broken:
            broken.append(strategy)
            strategy._cov[:] = np.nan
        return update(strategy, order)

    monkeypatch.setattr(Strategy, "update", fragile)
    options = {"budget": 9000, "method": method, "seed": 0}
    result = valleys.minimize(lambda x: np.abs(x - 0.3).sum(), BOX, **options)
    assert broken[0].generation > 5  # it went on after the restart
    assert result.fun < 1e-9
    assert np.isfinite(broken[0]._cov).all()


@every_method
@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt, StopIteration])
def test_an_exception_surfaces_as_itself_with_the_best_so_far(method, kind):
    def fragile(x):
        if len(spy.calls) == 124:
            raise kind("stop")
        return sphere(x)

    spy = Spy(fragile)
    with pytest.raises(kind, match="stop") as caught:
        valleys.minimize(spy, BOX, budget=1000, method=method, seed=0)
    result = caught.value.result
    assert (result.nfev, result.fun) == (123, min(map(sphere, spy.calls[:-1])))
    if kind is KeyboardInterrupt:
        assert result.stop == "interrupted"
    else:
        assert str(spy.calls[-1].tolist()) in caught.value.__notes__[0]


@every_method
def test_the_same_seed_gives_the_same_run_however_it_is_evaluated(method):
    options = {"budget": 4000, "method": method, "target": 0.5}
    first = valleys.minimize(rastrigin, BOX, **options)
    for way in ({"vectorized": True}, {"on_error": "skip"}, {"time_limit": 1e6}):
        assert same_run(first, valleys.minimize(rastrigin, BOX, seed=first.seed, **options, **way))
    other = valleys.minimize(rastrigin, BOX, seed=first.seed + 1, **options)
    assert other.history.tolist() != first.history.tolist()


@every_method
def test_no_global_state_no_output_and_no_files(method, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = np.random.get_state()[1].tolist(), np.random.get_state()[2], random.getstate()
    valleys.minimize(rastrigin, BOX, budget=2000, method=method)
    assert before == (
        np.random.get_state()[1].tolist(),
        np.random.get_state()[2],
        random.getstate(),
    )
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())


@every_method
@pytest.mark.parametrize("vectorized", [False, True])
def test_the_objective_may_modify_its_argument_and_call_minimize(method, vectorized):
    def vandal(x):
        value = rastrigin(x)
        valleys.minimize(sphere, BOX, budget=3, method=method, seed=5)
        x[...] = np.nan
        return value

    options = {"budget": 150, "method": method, "seed": 0, "vectorized": vectorized}
    assert same_run(*(valleys.minimize(f, BOX, **options) for f in (vandal, rastrigin)))


@every_method
def test_the_objective_keeps_its_threads_and_its_error_state(method):
    pools, seen = threadpoolctl.ThreadpoolController().select(user_api="blas"), set()
    if not pools.info():
        pytest.skip("this NumPy's threads cannot be controlled")

    def watcher(rows):
        seen.update((pool["num_threads"], np.geterr()["divide"]) for pool in pools.info())
        return rastrigin(rows)

    with pools.limit(limits=2), np.errstate(divide="raise"):
        valleys.minimize(watcher, BOX, budget=600, method=method, vectorized=True)
    assert seen == {(2, "raise")}


@every_method
def test_start_points_come_first_and_exactly(method):
    starts, spy = [[0.1, 0.7, -4.9], [0.3, 0.3, 0.3]], Spy(sphere)
    result = valleys.minimize(spy, BOX, budget=200, x0=starts, method=method, seed=0)
    assert spy.points[:2].tolist() == starts
    assert (result.fun, result.nfev) == (0, 200)


@every_method
def test_maximize_is_the_twin_of_minimize(method):
    options = {"budget": 900, "method": method, "seed": 3}
    low = valleys.minimize(sphere, BOX, target=0.01, **options)
    high = valleys.maximize(lambda x: -sphere(x), BOX, target=-0.01, **options)
    assert (high.x.tolist(), high.fun, high.stop) == (low.x.tolist(), -low.fun, low.stop)
    assert high.history.tolist() == (low.history * [1, -1]).tolist()


@every_method
def test_history_lists_each_improvement(method):
    spy = Spy(rastrigin)
    result = valleys.minimize(spy, BOX, budget=1500, method=method, seed=0)
    lowest = np.minimum.accumulate(rastrigin(spy.points))
    steps = np.flatnonzero(np.diff(lowest, prepend=np.inf))
    assert result.history.tolist() == np.column_stack([steps + 1, lowest[steps]]).tolist()


@every_method
def test_a_callback_sees_progress_and_can_stop(method):
    seen = []
    result = valleys.minimize(
        sphere, BOX, budget=5000, method=method, callback=lambda p: seen.append(p) or p.nfev > 200
    )
    assert result.stop == "callback"
    assert (seen[-1].nfev, seen[-1].fun) == (result.nfev, result.fun)
    assert all(progress.phase and progress.fun == sphere(progress.x) for progress in seen)


@every_method
def test_a_run_without_a_budget_ends_by_itself(method):
    result = valleys.minimize(rastrigin, BOX[:2], method=method, seed=0, vectorized=True)
    assert (result.success, result.stop) == (True, "converged")
