"""The searches that `auto` shares its budget among, and how it finishes."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import valleys


def test_an_answer_that_is_a_hair_infeasible_is_brought_inside():
    def apart(x):
        return 0.3 - np.hypot(*(x.reshape(-1, 2)[1:] - x.reshape(-1, 2)[:-1]).T)

    for budget in (400, 450, 500):
        box = [(-1, 1)] * 40
        assert valleys.minimize(
            lambda x: x @ x, box, constraints=apart, budget=budget, seed=0
        ).success


def test_integers_with_a_total_end_where_no_exchange_gains():
    coupling = np.random.default_rng(0).normal(size=(10, 10))

    def cost(n):
        return np.sum((coupling @ (n - 3.3)) ** 2)

    total = LinearConstraint(np.ones(10), 30, 30)
    box = [valleys.Integer(0, 30)] * 10
    found = valleys.minimize(cost, box, constraints=total, budget=2000, seed=0)
    exchanges = found.x + (np.eye(10)[:, None] - np.eye(10)).reshape(-1, 10)
    assert min(cost(n) for n in exchanges if n.min() >= 0) == pytest.approx(found.fun)


def test_open_ranges_do_not_run_off_along_flat_directions():
    found = valleys.minimize(
        lambda w: np.sum((np.tanh(w) - 0.5) ** 2), x0=np.full(30, 0.1), budget=4000, seed=0
    )
    assert found.success
    assert np.abs(found.x).max() < 100


def test_many_variables_are_moved_one_at_a_time():
    weights = np.logspace(0, 4, 400)
    found = valleys.minimize(
        lambda x: np.abs(x - 1.3) @ weights, [(-5, 5)] * 400, budget=30_000, seed=0, vectorized=True
    )
    assert found.fun < 0.04 * weights.sum()
