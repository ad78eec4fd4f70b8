"""SQP on its own, on problems of Hock and Schittkowski (1981) and on the cases that it guards."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import valleys
from valleys.methods.method import Method
from valleys.search.local.hessian import bfgs_update
from valleys.search.local.quadratic import quadratic_step
from valleys.search.local.sqp import sqp
from valleys.search.local.status import DescentLimits


def descent(fun, bounds, start, budget):
    """The result of one descent, and whether it claims a Karush–Kuhn–Tucker point."""
    claims = []

    @dataclass(frozen=True, kw_only=True)
    class Once(Method):
        name = "once"

        def search(self, run):
            arrived = (yield from sqp(run, run.best, DescentLimits(budget))).converged
            claims.append(arrived)

    options = {"x0": start, "method": Once(), "budget": 2 * budget, "equality_tolerance": 1e-9}
    return valleys.minimize(fun, bounds, seed=0, **options), claims[0]


def hs71(x):
    return valleys.Outcome(x[0] * x[3] * x[:3].sum() + x[2], [25 - x.prod()], [x @ x - 40])


def hs21(x):
    return valleys.Outcome(x[0] ** 2 / 100 + x[1] ** 2 - 100, [10 - 10 * x[0] + x[1]])


def hs6(x):
    return valleys.Outcome((1 - x[0]) ** 2, equalities=[10 * (x[1] - x[0] ** 2)])


def maratos(x):
    return valleys.Outcome(2 * (x @ x - 1) - x[0], equalities=[x @ x - 1])


@pytest.mark.parametrize(
    ("fun", "bounds", "start", "lowest"),
    [
        (hs71, [(1, 5)] * 4, [1, 5, 5, 1], 17.0140173),
        (hs21, [(2, 50), (-50, 50)], [2, 40], -99.96),
        (hs6, [(-3, 3)] * 2, [-1.2, 1], 0),
        (maratos, [(-2, 2)] * 2, [np.cos(1), np.sin(1)], -1),
    ],
)
def test_it_reaches_the_known_solution_in_a_few_iterations(fun, bounds, start, lowest):
    found, arrived = descent(fun, bounds, start, budget=25 * (len(start) + 2))
    assert (found.success, arrived, found.fun) == (True, True, pytest.approx(lowest, abs=1e-6))


def test_constraints_that_contradict_each_other_end_it_without_a_claim():
    def torn(x):
        return valleys.Outcome(x @ x, [1 - x[0], x[0] + 1])

    found, arrived = descent(torn, [(-3, 3)] * 2, [2, 2], 500)
    assert (found.success, arrived, found.nfev < 200) == (False, False, True)
    assert found.violation == pytest.approx(2)


def test_it_follows_the_constraints_to_where_the_objective_is_defined():
    def root(x):
        return valleys.Outcome(x.sum() if x @ x <= 1 else np.nan, [x @ x - 1])

    assert descent(root, [(-3, 3)] * 2, [2, 1], 300)[0].fun == pytest.approx(-(2**0.5), abs=1e-5)


def test_a_jump_becomes_a_bound():
    def priced(x):
        return valleys.Outcome((x[0] - 2) ** 2 + (x[1] - 1) ** 2 + 9 * (x[0] > 1), [x[1] - 0.5])

    assert descent(priced, [(-3, 3)] * 2, [0.9, 0.4], 300)[0].x == pytest.approx([1, 0.5], abs=1e-5)


@given(st.integers(0, 999))
def test_the_subproblems_solution_meets_the_karush_kuhn_tucker_conditions(seed):
    rng = np.random.default_rng(seed)
    root, jacobian, inside = rng.normal(size=(4, 4)), rng.normal(size=(4, 6)), rng.normal(size=4)
    hessian, values = root @ root.T + np.eye(4), -inside @ jacobian[:, 1:] - rng.random(5)
    room = np.full(4, -1e3), np.full(4, 1e3)
    step, multipliers = quadratic_step(room, values, np.zeros(5), jacobian, hessian)
    after = values + step @ jacobian[:, 1:]
    assert hessian @ step + jacobian @ [1, *multipliers] == pytest.approx(np.zeros(4), abs=1e-7)
    assert max(after.max(), -multipliers.min(), abs(after @ multipliers)) < 1e-7


@given(st.integers(0, 999))
def test_the_update_meets_the_secant_equation_or_is_damped_to_stay_positive(seed):
    hessian, (step, change) = np.eye(3), np.random.default_rng(seed).normal(size=(2, 3))
    bfgs_update(hessian, step, change)
    assert np.linalg.eigvalsh(hessian).min() > 0
    if step @ change >= 0.001 * step @ step:
        assert hessian @ step == pytest.approx(change)
    else:
        assert step @ hessian @ step == pytest.approx(0.2 * step @ step)
