import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ALL_METHODS, Spy, same_run, sphere
from problems.constrained import CONSTRAINED
from scipy.optimize import LinearConstraint, NonlinearConstraint

import valleys

BOX = [(-5, 5)] * 2


@pytest.mark.parametrize("name", CONSTRAINED)
def test_best_known_values(name):
    fun, bounds, limits, best = CONSTRAINED[name]
    options = {"budget": 1e4 * len(bounds), "target": best + 1e-4 * abs(best), "seed": 0}
    result = valleys.minimize(fun, bounds, constraints=limits, equality_tolerance=1e-4, **options)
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
        valleys.minimize(spy, BOX, constraints=lambda x: 0 / (20 - len(spy.calls)) - 1, **options)
    assert valleys.minimize(spy, BOX, constraints=lambda x: -1, **options).nfev == 50
    assert len(spy.calls) == 50 + 1  # for the check of the changed code


def test_scipys_dictionaries_alone_and_in_a_list_with_args():
    total = {"type": "eq", "fun": lambda x, wanted: x.sum() - wanted, "args": (3,)}
    left = {"type": "ineq", "fun": lambda x: 1 - x[0]}
    for given, best in ((total, [1.5, 1.5]), ([total, left], [1, 2])):
        result = valleys.minimize(sphere, BOX, constraints=given, budget=1000, seed=0)
        assert result.x == pytest.approx(best, abs=2e-4)


def portfolio(dtype=float):
    rng = np.random.default_rng(1)
    returns = rng.normal(5e-4, 0.01, (500, 8)) + rng.normal(0, 0.008, (500, 1))
    covariance = np.cov(returns.T).astype(dtype)
    return lambda w: w.astype(dtype) @ covariance @ w.astype(dtype), returns.mean(axis=0)


@pytest.mark.parametrize("form", ["linear", "function", "outcome"])
def test_an_equality_in_small_units_is_met(form):
    variance, mean = portfolio()
    wanted, rows = np.array([1, np.quantile(mean, 0.8)]), np.array([np.ones(8), mean])
    fun, rules = {
        "linear": (variance, LinearConstraint(rows, wanted, wanted)),
        "function": (variance, {"type": "eq", "fun": lambda w: rows @ w - wanted}),
        "outcome": (lambda w: valleys.Outcome(variance(w), equalities=rows @ w - wanted), None),
    }[form]
    result = valleys.minimize(fun, [(0, 1)] * 8, constraints=rules, budget=1500, seed=0)
    assert (result.success, result.fun) == (True, pytest.approx(8.5374e-05, rel=1e-4))
    assert rows @ result.x == pytest.approx(wanted, rel=1e-5)
    assert result.constraints == pytest.approx(rows @ result.x - wanted, abs=1e-15)
    assert str(result).count("binds") == 2


def test_an_explicit_tolerance_may_be_used_whole():
    rule = LinearConstraint([[1, 1]], 1, 1)
    result = valleys.minimize(
        sum, BOX, constraints=rule, equality_tolerance=0.1, budget=300, seed=0
    )
    assert (result.fun, result.constraints[0]) == pytest.approx((0.9, -0.1))


def test_single_precision_with_an_equality():
    whole = LinearConstraint(np.ones(8), 1, 1)
    result = valleys.minimize(
        portfolio(np.float32)[0], [(0, 1)] * 8, constraints=whole, budget=2000, seed=0
    )
    assert result.fun == pytest.approx(7.352e-05, rel=1e-3)


def test_the_summary_names_what_fails_first():
    result = valleys.minimize(
        sphere, BOX, constraints=[lambda x: x[1] - 99, lambda x: 7 - x[0]], budget=300
    )
    assert str(result).splitlines()[-1] == "  constraints[1] FAILS (2)"


@pytest.mark.parametrize("log", [np.log, np.vectorize(math.log)])
def test_an_objective_that_is_undefined_outside_its_constraint(log):
    counts = 3.0 * np.arange(1, 11)

    def loss(p):
        with np.errstate(all="ignore"):
            return -(counts @ np.log(p) + 5 * log(1 - p.sum()))

    options = {"constraints": lambda p: p.sum() - 0.999999, "on_error": "skip", "seed": 0}
    result = valleys.minimize(loss, [(1e-6, 1)] * 10, budget=3000, **options)
    assert result.x == pytest.approx(counts / 170, rel=1e-3)


def test_a_point_where_the_constraints_fail_too_ranks_last():
    def root(x):
        return math.sqrt(x[0])

    result = valleys.minimize(
        root, BOX, constraints=lambda x: 1 - root(x), on_error="skip", budget=500, seed=0
    )
    assert result.fun == pytest.approx(1)


@pytest.mark.parametrize("method", ALL_METHODS)
def test_keep_feasible_screens_points_out_for_free(method, tmp_path):
    spy = Spy(lambda x: np.sum((x - 0.6) ** 2))
    rules = [lambda x: x[0] - 0.2, NonlinearConstraint(np.sum, -np.inf, 1.5, keep_feasible=True)]
    options = {"constraints": rules, "method": method, "seed": 0, "journal": tmp_path / "run.jsonl"}
    result = valleys.minimize(spy, [(0, 1)] * 5, budget=250, x0=[1] * 5, **options)
    assert (len(spy.calls), result.nfev, result.failures) == (250, 250, 0)
    assert spy.points.sum(axis=1).max() <= 1.5
    assert result.fun - 0.4625 < (1e-5 if method == "auto" else 0.4)
    again = valleys.minimize(spy, [(0, 1)] * 5, budget=250, x0=[1] * 5, **options)
    assert same_run(result, again) and len(spy.calls) == 250


@pytest.mark.parametrize("box", [BOX, [valleys.Integer(0, 5)] * 2])
def test_an_empty_keep_feasible_region_ends_with_a_clear_message(box):
    rule = LinearConstraint([[1, 1]], 11, np.inf, keep_feasible=True)
    result = valleys.minimize(pytest.fail, box, constraints=rule, budget=100, seed=0)
    assert (result.success, result.nfev) == (False, 0)
    assert "keep_feasible" in result.message


def test_integers_with_a_fixed_total():
    work, staff = np.random.default_rng(1).uniform(100, 900, 12), np.zeros(12)
    for _ in range(20):
        staff[np.argmax(work / (1 + staff) - work / (2 + staff))] += 1
    box, total = [valleys.Integer(0, 20)] * 12, LinearConstraint(np.ones(12), 20, 20)
    result = valleys.minimize(
        lambda n: np.sum(work / (1 + n)), box, constraints=total, budget=2000, seed=0
    )
    assert result.x.tolist() == staff.tolist()


def test_switches_are_judged_after_the_amounts_have_followed_and_nothing_is_printed(capfd):
    gain = np.array([70, 60, 90, -5e4, -4e4, -12e4])
    rows = [[5, 3, 6, 0, 0, 0], *np.hstack([np.eye(3), -1e8 * np.eye(3)])]
    rules, box = (
        LinearConstraint(rows, -np.inf, [6000, 0, 0, 0]),
        [(0, 2000)] * 3 + [valleys.Integer(0, 1)] * 3,
    )
    for seed in range(3):
        result = valleys.maximize(gain.dot, box, constraints=rules, budget=1000, seed=seed)
        assert (result.success, result.fun) == (True, pytest.approx(80_000))
    assert capfd.readouterr() == ("", "")


def simulate(x):
    return valleys.Outcome(
        -x[..., 0] - x[..., 1], np.sum(x * x, axis=-1) - 2, x[..., :1] - 2 * x[..., 1:]
    )


def test_an_outcome_gives_the_same_run_by_every_route(tmp_path):
    options = {"budget": 400, "seed": 0, "batch_size": 2, "constraints": lambda x: x[0] - 4}
    whole = valleys.minimize(simulate, BOX, **options)
    assert whole.x == pytest.approx(np.array([2, 1]) * 0.4**0.5, abs=1e-4)
    assert whole.constraints == pytest.approx([whole.x[0] - 4, 0, 0], abs=1e-4)
    for way in ({"vectorized": True}, {"workers": 2}, {"journal": tmp_path / "run.jsonl"}):
        assert same_run(whole, valleys.minimize(simulate, BOX, **options, **way))
    assert same_run(whole, valleys.minimize(spy := Spy(simulate), BOX, **options, **way))
    assert len(spy.calls) == 1  # which shows that the spy gives the recorded values
    optimizer = valleys.Optimizer(BOX, **options)
    while not optimizer.done:
        optimizer.tell(points := optimizer.ask(), [*map(simulate, points)])
    assert same_run(whole, optimizer.result)


@pytest.mark.parametrize("method", ALL_METHODS)
def test_constraints_that_only_an_outcome_reveals_hold_for_known_points_too(method):
    def fun(x):
        return np.nan if x[1] > 4 else valleys.Outcome(x[0], [1 - x[0]])

    result = valleys.minimize(fun, BOX, known=([[-5, 0]], [-5]), budget=900, method=method, seed=0)
    assert (result.success, result.fun) == (True, pytest.approx(1, abs=0.05))
    assert result.history[:, 1].min() >= 1


@pytest.mark.parametrize(
    ("fun", "cause"),
    [
        (lambda x: valleys.Outcome(1, [x[0] < 1]), "≤ 0"),
        (lambda x: valleys.Outcome(1, [0] * (1 + (x[0] > 0))), "as many constraints"),
        (lambda x: valleys.Outcome(1, [0]) if x[0] <= 0 else 2.0, "after an Outcome"),
    ],
)
def test_a_wrong_outcome_is_named(fun, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        valleys.minimize(fun, BOX, budget=50, seed=0)


def test_a_journal_of_format_1_with_an_equality_resumes(tmp_path):
    shutil.copy(
        Path(__file__).parents[1] / "data" / "journal-v1-equality.jsonl",
        path := tmp_path / "run.jsonl",
    )
    spy, rule = Spy(sphere), LinearConstraint([[1, 1]], 3, 3)
    result = valleys.minimize(spy, BOX, constraints=rule, budget=200, journal=path)
    assert (result.nfev, len(spy.calls), result.x) == (
        200,
        170,
        pytest.approx([1.5, 1.5], abs=1e-4),
    )
