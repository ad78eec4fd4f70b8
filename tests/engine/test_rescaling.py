"""Variables without limits, and optima that the box is far too large for."""

import math

import numpy as np
import pytest
from helpers import ALL_METHODS, PRECISE_METHODS, Spy, himmelblau, same_run
from scipy import optimize

import valleys

CENTRE = np.array([1.5, -2.25])


def bowl(x):
    return np.sum((x - CENTRE) ** 2)


@pytest.mark.parametrize("method", PRECISE_METHODS)
@pytest.mark.parametrize("side", [None, 1e14, 1e20, 1e308])
def test_open_and_huge_boxes(method, side):
    result = valleys.minimize(
        bowl, [(side and -side, side)] * 2, method=method, budget=8000, seed=0
    )
    assert (result.success, result.x) == (True, pytest.approx(CENTRE, abs=1e-4))


@pytest.mark.parametrize("method", ALL_METHODS)
def test_a_limit_on_one_side_is_kept(method):
    spy = Spy(bowl)
    result = valleys.minimize(spy, [(None, 1), (0, np.inf)], method=method, budget=3000, seed=0)
    assert np.isfinite(spy.points).all()
    assert spy.points[:, 0].max() <= 1
    assert spy.points[:, 1].min() >= 0
    assert result.x == pytest.approx([1, 0], abs=0.02)


@pytest.mark.parametrize("size", [1e-19, 3e9, 2e30])
@pytest.mark.parametrize("start", [0.3, None])
def test_an_optimum_of_any_size_with_or_without_a_hint(size, start):
    x0 = None if start is None else [start * size]
    result = valleys.minimize(
        lambda x: abs(math.log(x[0] / size + 1e-40)), [(0, None)], x0=x0, seed=0
    )
    assert (result.success, result.x[0] / size) == (True, pytest.approx(1))


def test_x0_alone_frees_every_variable():
    named = valleys.minimize(lambda a, b: bowl(np.array([a, b])), x0={"a": 1, "b": 0}, seed=0)
    assert named.params == pytest.approx({"a": 1.5, "b": -2.25})
    assert len(valleys.Optimizer(x0=[1, 2]).ask()) == 1
    method = valleys.integrations.scipy_method
    assert optimize.minimize(bowl, [0, 0], method=method, options={"seed": 0}).x == pytest.approx(
        CENTRE
    )


@pytest.mark.parametrize("side", [None, 1e20])
def test_every_optimum(side):
    result = valleys.find_optima(himmelblau, [(side and -side, side)] * 2, budget=20_000, seed=0)
    assert [optimum.fun < 1e-9 for optimum in result.optima] == [True] * 4
    assert len(result.plot().axes) == 3


def test_a_tiny_prefactor_and_its_resumed_run(tmp_path):
    t = np.linspace(12, 21, 40)
    y = 7.7e-15 * np.exp(1.52 * t) + 0.0216

    def loss(p):
        return np.sum((p[0] * np.exp(p[1] * t) + p[2] - y) ** 2)

    box, options = (
        [(-1, 1), (0, 3), (-1, 1)],
        {"budget": 20_000, "seed": 0, "journal": tmp_path / "j"},
    )
    result = valleys.minimize(loss, box, **options)
    assert result.x == pytest.approx([7.7e-15, 1.52, 0.0216], rel=1e-4, abs=0)
    assert same_run(result, valleys.minimize(loss, box, **options))


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: x[0] + x[1] ** 2,
        lambda x: -math.exp(x[0]),
        lambda x: -math.log(1 + x @ x),
        lambda x: (x[0] - 2 * x[1]) ** 2 - x[0],
    ],
)
def test_an_objective_that_falls_for_ever_is_no_success(fun):
    result = valleys.minimize(fun, x0=[1, 1], seed=0)
    assert (result.success, result.stop) == (False, "unbounded")
    assert "seems unbounded" in result.message


def test_an_idle_variable_is_not_taken_for_a_runaway():
    for seed in range(5):
        assert valleys.minimize(
            lambda x: abs(x[0] - 2), x0=[1, 1, 1], budget=2000, seed=seed
        ).success
