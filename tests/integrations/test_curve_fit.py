"""`curve_fit` keeps SciPy's contract, and finds what SciPy misses."""

import functools
import inspect

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from valleys.integrations import curve_fit

X = np.arange(1.0, 13)
Y = 2 * X + 1 + np.random.default_rng(0).normal(0, 0.1, 12)
scipys = pytest.importorskip("scipy.optimize.tests.test_minpack")


class TestSciPysOwn(scipys.TestCurveFit):
    @pytest.fixture(autouse=True)
    def ours(self, monkeypatch):
        monkeypatch.setattr(scipys, "curve_fit", curve_fit)


def line(x, a, b):
    return a * x + b


def wave(x, a, w):
    return a * np.sin(w * x / 10)


def cauchy(z):
    return np.array([np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2])


@pytest.mark.parametrize(
    "call",
    [
        {"f": lambda s, a, b: a * s.values + b, "xdata": pd.Series(X)},
        {"ydata": np.where(X == 3, np.nan, Y), "sigma": np.eye(12), "nan_policy": "omit"},
        {"sigma": np.where(X == 3, np.inf, 1)},
        {
            "f": lambda x, a, b: a / x + b,
            "xdata": np.where(X > 11, np.inf, X),
            "check_finite": False,
        },
        {"f": lambda x, a, b: a * x + b - Y, "ydata": 0},
        {"f": lambda x, a, b=None: a * x + b, "p0": [1, 1]},
        {"f": functools.wraps(lambda x, a, b, c: 0)(lambda x, a, b: a * x + b), "p0": [1, 1]},
        {"p0": np.ones((2, 1))},
        {"xdata": X.astype(int).astype("datetime64[D]")},
        {"p0": [2, 1], "loss": cauchy, "method": "trf"},
        {"method": "trf", "max_nfev": 10},
        {"bounds": (0, [1.9, 9]), "maxfev": 10**6},
    ],
)
def test_a_call_that_scipy_gets_right_gives_scipys_output(call):
    call = {"f": line, "xdata": X, "ydata": Y, **call}
    for ours, theirs in zip(curve_fit(**call), optimize.curve_fit(**call), strict=True):
        assert ours == pytest.approx(theirs, rel=1e-7)


@pytest.mark.parametrize(
    "options", [{}, {"bounds": (0, 30)}, {"maxfev": 3000}, {"loss": cauchy}, {"budget": 3000}]
)
def test_a_better_valley_than_scipys_is_returned(options):
    x = X + np.sin(X) / 3  # uneven, so that no frequency has an alias
    y = wave(x, 3, 22) + Y - line(X, 2, 1)
    assert optimize.curve_fit(wave, x, y, [1, 1])[0] != pytest.approx([3, 22], abs=1)
    found, covariance, info, _, flag = curve_fit(wave, x, y, [1, 1], full_output=True, **options)
    assert (found, flag) == (pytest.approx([3, 22], abs=0.1), 1)
    assert info["fvec"] == pytest.approx(wave(x, *found) - y)
    assert covariance == pytest.approx(optimize.curve_fit(wave, x, y, found)[1], rel=0.1)


@pytest.mark.parametrize("options", [{"maxfev": 3}, {"max_nfev": 1}, {"budget": 3}])
def test_a_cap_that_is_reached_before_convergence_raises(options):
    with pytest.raises(RuntimeError, match="Optimal parameters not found"):
        curve_fit(lambda x, a, b: a * x**b, X, Y, [9, -1], **options)


def test_the_cap_holds_for_the_descent_and_the_search_together():
    calls = []
    curve_fit(lambda x, a, w: calls.append(a) or wave(x, a, w), X, wave(X, 1, 1.2), maxfev=150)
    assert 100 < len(calls) <= 150


def test_tiny_parameters_get_right_errors_where_scipys_are_wrong():
    def decay(x, a, tau):
        return a * np.exp(-x / tau)

    y = decay(X, 30, 4) + Y - line(X, 2, 1)
    right = optimize.curve_fit(decay, X, y)[1] * np.outer([1, 1e-9], [1, 1e-9])
    ours = curve_fit(decay, X * 1e-9, y, [30, 4e-9], bounds=(0, 99))[1]
    assert ours == pytest.approx(right, rel=1e-3, abs=0)


@pytest.mark.skipif(
    "callback" not in inspect.signature(optimize.least_squares).parameters,
    reason="SciPy's own callback came with 1.16",
)
def test_either_kind_of_callback():
    seen = []
    curve_fit(
        line, X, Y, callback=lambda intermediate_result: seen.append(intermediate_result.cost)
    )
    curve_fit(line, X, Y, callback=lambda now: seen.append(now.phase))
    assert {type(one) for one in seen} == {np.float64, str}


@pytest.mark.parametrize("name", ["x0", "search"])
def test_an_argument_that_only_fit_has_is_refused_before_any_call(name):
    with pytest.raises(TypeError, match=f"unknown argument '{name}'") as refusal:
        curve_fit(lambda x, a: pytest.fail(), X, Y, **{name: 1})
    assert str(refusal.value).count(name) == 1
