"""Input that reads two ways goes by its names, or is refused with both spellings."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import valleys
from valleys import Choice

T = np.linspace(0, 4, 20)
Y = 2.5 * np.exp(-1.3 * T)


def decay(t, a, k):
    return a * np.exp(-k * t)


@pytest.mark.parametrize(
    ("given", "spellings"),
    [
        ({"bounds": [Choice([10, 22])]}, r"name the variables.*Choice\(range\(2\)\)"),
        ({"bounds": [Choice([None, 0.5])]}, "name the variables"),
        ({"bounds": {"bias": [False, True]}}, r"Choice\(\[False, True\]\).*\(0, 1\)"),
        ({"x0": np.ones((8, 2))}, r"np.ravel\(x0\).*\[\(None, None\)\] \* 2"),
        ({"x0": np.ones((3, 1)), "bounds": Bounds(0, 1)}, "one start in 3 variables"),
    ],
)
def test_a_search_refuses(given, spellings):
    with pytest.raises(ValueError, match=spellings):
        valleys.minimize(pytest.fail, **given)


@pytest.mark.parametrize(
    "bounds",
    [
        ([0, 1], [5, 10]),
        ((0, 1), (5, 10)),
        [[0, 1], [5, 10]],
        np.array([[0, 1], [5, 10]]),
        [(0, 0), (5, 10)],
        (0, 10),
        (0, [5, np.inf]),
    ],
)
def test_a_fit_refuses_what_may_be_scipys_bounds(bounds):
    with pytest.raises(ValueError, match=r"scipy.optimize.Bounds\(.*name the parameters"):
        valleys.fit(decay, T, Y, bounds=bounds)


@pytest.mark.parametrize(
    "bounds", [[(0, 3), (1, 10)], [[0, 9], [0, 9]], ((0, None), (1, None)), Bounds([0, 1], 10)]
)
def test_bounds_with_one_reading_work(bounds):
    assert valleys.fit(decay, T, Y, bounds=bounds, seed=0).x == pytest.approx([2.5, 1.3])


def test_names_match_in_any_case_and_order():
    box, table = {"temp": (0, 99), "hours": (0, 99)}, pd.DataFrame({"Hours": [20], "TEMP": [80]})
    optimizer = valleys.Optimizer(box, budget=20)
    optimizer.tell(table, [1])
    known = valleys.Optimizer(box, budget=20, known=table.assign(Fun=1))
    best = valleys.suggest(box, table.assign(fun=1)).attrs["best"]
    right = {"temp": 80, "hours": 20}
    assert optimizer.result.params == known.result.params == best["params"] == right
    start = pd.Series({"K": 1.3, "A": 2.5})
    assert valleys.fit(decay, T, Y, x0=start, budget=1).x.tolist() == [2.5, 1.3]
    with pytest.raises(ValueError, match="unknown parameter 'rate'"):
        valleys.fit(decay, T, Y, x0=pd.Series({"rate": 1.3, "height": 2.5}))


@pytest.mark.parametrize("amounts", [[k / 10 for k in range(8)], [0.7, 0.5, 0.2, 0.1, 0.05]])
def test_constraints_hold_for_listed_amounts(amounts):
    parts = dict.fromkeys("abcd", Choice(amounts, ordered=True))
    rule = LinearConstraint(np.ones(4), 1, 1)
    rows = valleys.suggest(parts, None, n=3, constraints=rule, seed=0)
    assert rows.sum(axis=1).tolist() == pytest.approx([1] * 3)
    for one in (rule, NonlinearConstraint(np.sum, 0.999, 1.001)):
        found = valleys.minimize(lambda a, **_: -a, parts, constraints=one, budget=700, seed=0)
        assert (found.params["a"], sum(found.params.values())) == pytest.approx((0.7, 1))
