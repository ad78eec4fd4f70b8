"""Log, integer and named variables, and earlier evaluations."""

import numpy as np
import pytest
from helpers import ALL_METHODS, PRECISE_METHODS, Spy, sphere
from hypothesis import given
from hypothesis import strategies as st

import valleys
from valleys import Integer, Log
from valleys.problem.points import as_points
from valleys.problem.space import Space

every_method = pytest.mark.parametrize("method", ALL_METHODS)


@pytest.mark.parametrize("method", PRECISE_METHODS)
def test_named_mixed_variables(method):
    def cost(rate, stages, shift, fixed):
        assert (type(stages), type(rate), fixed) == (int, float, 7)
        assert 1e-9 <= rate <= 10
        return (np.log10(rate) + 6) ** 2 + (stages - 13.2) ** 2 + (shift - stages / 20) ** 2

    bounds = {"rate": Log(1e-9, 10), "stages": Integer(1, 40), "shift": (0, 1)}
    result = valleys.minimize(
        cost, bounds | {"fixed": Integer(7, 7)}, budget=8000, method=method, seed=0
    )
    expected = {"rate": 1e-6, "stages": 13, "shift": 0.65, "fixed": 7}
    assert result.params == pytest.approx(expected, rel=1e-4)


def test_named_variables_arrive_as_columns_when_vectorized():
    bounds = {"n": Integer(0, 9), "y": (0, 1)}
    result = valleys.minimize(
        lambda n, y: np.arange(10)[::-1][n] + y,
        bounds,
        budget=500,
        vectorized=True,
        x0={"y": 1, "n": 2},
    )
    assert result.params == {"n": 9, "y": 0}


@pytest.mark.parametrize("method", ["auto", "cma-es", "kbp-laf-cmaes"])
def test_the_search_does_not_stall_on_integer_plateaus(method):
    goal, weights = np.arange(12) * 7 - 40, 100 ** np.linspace(0, 1, 12)
    spy = Spy(lambda x: (x - goal) ** 2 @ weights)
    result = valleys.minimize(
        spy, [Integer(-50, 50)] * 12, budget=20_000, method=method, seed=0, target=0
    )
    assert result.x.tolist() == goal.tolist()
    assert (spy.points % 1 == 0).all()


@every_method
@pytest.mark.parametrize("budget", [5, 34, 35, 1000, None])
def test_a_small_integer_space_is_never_searched_twice(method, budget):
    spy = Spy(sphere)
    result = valleys.minimize(
        spy, [Integer(-3, 3), Integer(0, 4)], budget=budget, method=method, seed=0
    )
    searched = spy.points[:-1]  # The last evaluation may repeat the best point.
    assert len(np.unique(searched, axis=0)) == len(searched) == result.nfev - 1
    assert result.nfev == min(budget or 36, 36) or (method, result.stop) == ("cma-es", "converged")


@given(
    st.floats(1e-300, 1e150), st.floats(1, 1e150), st.integers(-(10**15), 10**15), st.floats(0, 1)
)
def test_the_ends_of_every_kind_are_hit_exactly_and_never_passed(low, ratio, whole, unit):
    space = Space([Log(low, low * ratio), Integer(whole, whole + 3), (-low, ratio)])
    first, last, between = space.decode(np.repeat([[0], [1], [unit]], space.dim, axis=1))
    assert (first.tolist(), last.tolist()) == (space.low.tolist(), space.high.tolist())
    assert np.array_equal(as_points(space, "x", between), [between])


@every_method
def test_known_points_are_used_but_never_repeated_or_charged(method):
    options = {"budget": 150, "method": method, "seed": 0}
    first, second = Spy(sphere), Spy(sphere)
    valleys.minimize(first, [(-5, 5)] * 2, **options)
    points = np.vstack([first.points, [0.3, 0.3]])
    known = points, [sphere(x) for x in points]
    result = valleys.minimize(second, [(-5, 5)] * 2, known=known, **options)
    assert (result.fun, result.nfev, len(second.calls)) == (0, 150, 150)
    assert not {x.tobytes() for x in points} & {x.tobytes() for x in second.points}
