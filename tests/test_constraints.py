import numpy as np
import pytest
from constrained_problems import CONSTRAINED
from problems import ALL_METHODS, Spy, sphere
from scipy.optimize import LinearConstraint, NonlinearConstraint

import valleys

BOX = [(-5, 5)] * 2


@pytest.mark.parametrize("name", CONSTRAINED)
def test_best_known_values(name):
    fun, bounds, limits, best = CONSTRAINED[name]
    options = {"budget": 1e4 * len(bounds), "target": best + 1e-4 * abs(best), "seed": 0}
    result = valleys.minimize(fun, bounds, constraints=limits, **options)
    assert result.success
    assert result.fun == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("method", ALL_METHODS)
def test_the_result_is_the_best_feasible_point(method):
    spy = Spy(lambda x: -x.sum())
    result = valleys.minimize(
        spy, BOX, constraints=lambda x: x @ x - 2, budget=4000, method=method, seed=0
    )
    assert (
        result.fun == min(-x.sum() for x in spy.points if x @ x - 2 <= 0) == result.history[-1, 1]
    )
    assert result.fun == pytest.approx(-2, abs=0.02)
    assert result.history[:, 1].max() <= 2


@pytest.mark.parametrize("method", ALL_METHODS)
def test_an_infeasible_problem_gives_the_least_violation(method):
    spy = Spy(sphere)
    result = valleys.minimize(
        spy, BOX, constraints=[lambda x: 7 - x[0]], budget=900, method=method, seed=0
    )
    assert not result.success
    assert result.violation == 7 - spy.points[:, 0].max() == 7 - result.x[0]
    assert "least violation" in result.message
    assert result.fun == sphere(result.x)


def test_scipys_constraints_an_equality_tolerance_and_maximising():
    constraints = [
        LinearConstraint([[1, 1]], 3, 3),
        NonlinearConstraint(np.square, -np.inf, [1, 25]),
    ]
    options = {"constraints": constraints, "equality_tolerance": 1e-8, "budget": 3000, "seed": 0}
    result = valleys.maximize(lambda x: -sphere(x), BOX, **options)
    assert result.x == pytest.approx([1, 2], abs=1e-6)
    assert abs(result.x.sum() - 3) <= 1.0001e-8


def test_nan_is_infeasible_and_names_reach_constraints():
    result = valleys.minimize(
        lambda a: a,
        {"a": (0, 1)},
        constraints=lambda a: np.nan if a < 0.5 else -1,
        budget=2000,
        seed=0,
    )
    assert 0.5 <= result.fun < 0.5 + 1e-6


def test_a_true_or_false_constraint_is_refused():
    with pytest.raises(TypeError, match="≤ 0"):
        valleys.minimize(sphere, BOX, constraints=lambda x: x[0] <= 1)


def test_an_objective_that_fails_just_beyond_a_constraint():
    def cliff(x):
        return np.nan if x[0] > 1 else -x[0] + x[1] ** 2

    result = valleys.minimize(cliff, BOX, constraints=lambda x: x - 2, budget=3000, seed=0)
    assert result.fun == pytest.approx(-1, abs=1e-3)


def test_a_constraint_that_raises_loses_no_value(tmp_path):
    options = {"budget": 50, "seed": 0, "journal": tmp_path / "run.jsonl"}
    spy = Spy(sphere)
    with pytest.raises(ZeroDivisionError):
        valleys.minimize(spy, BOX, constraints=lambda x: 1 / (20 - len(spy.calls)) - 9, **options)
    assert valleys.minimize(spy, BOX, constraints=lambda x: -1, **options).nfev == 50
    assert len(spy.calls) == 50


def test_scipys_dictionaries_alone_and_in_a_list_with_args():
    total = {"type": "eq", "fun": lambda x, wanted: x.sum() - wanted, "args": (3,)}
    left = {"type": "ineq", "fun": lambda x: 1 - x[0]}
    for given, best in ((total, [1.5, 1.5]), ([total, left], [1, 2])):
        result = valleys.minimize(sphere, BOX, constraints=given, budget=1000, seed=0)
        assert result.x == pytest.approx(best, abs=2e-4)
