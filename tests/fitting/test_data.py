"""Data and models as people write them."""

import json
import math
from functools import partial

import numpy as np
import pandas as pd
import pint
import polars as pl
import pytest

import valleys

X = np.linspace(0, 4, 30)
UNITS = pint.UnitRegistry()


def decay(x, a, k, c):
    return a * np.exp(-k * x) + c


Y = decay(X, 2.5, 1.3, 0.5) + np.random.default_rng(0).normal(0, 0.02, 30)
GAPS = np.where(X > 1, np.nan, 1.0)


def fit(model=decay, x=X, y=Y, **options):
    return valleys.fit(model, x, y, seed=0, budget=400, **options)


@pytest.fixture(scope="module")
def plain():
    return fit()


@pytest.mark.parametrize(
    ("x", "key"),
    [
        *(
            (kind({"t": X, "spare": GAPS, "who": ["me"] * 30}), "t")
            for kind in (dict, pd.DataFrame, pl.DataFrame)
        ),
        (np.array([GAPS, X]), 1),
        ((X, GAPS), 0),
    ],
)
@pytest.mark.parametrize("policy", ["raise", "omit"])
def test_a_gap_in_a_column_that_is_not_read_costs_nothing(plain, x, key, policy):
    found = fit(lambda x, a, k, c: decay(np.asarray(x[key]), a, k, c), x, nan_policy=policy)
    assert (found.x, found.residuals.size, found.notes) == (pytest.approx(plain.x), 30, [])


@pytest.mark.parametrize("read", [lambda d: d.flag, lambda d: d.flag > 0, lambda d: d.iloc[:, 1]])
def test_a_gap_in_one_that_is_read_is_an_error_or_is_counted(read):
    table = pd.DataFrame({"t": X, "flag": GAPS, "spare": GAPS[::-1]})

    def model(d, a, k):
        return a * np.exp(-k * d.t) + read(d) / 2

    with pytest.raises(ValueError, match="x is nan in row 8"):
        fit(model, table)
    assert "Omitted: 22 of 30 rows" in str(fit(model, table, nan_policy="omit"))


@pytest.mark.parametrize("where", ["x", "y", "sigma"])
def test_masked_values_are_left_out(where):
    given, bad = {"x": X, "y": Y, "sigma": 0.1 + X}, np.arange(30) % 10 == 5
    clean = fit(**{name: values[~bad] for name, values in given.items()})
    found = fit(**given | {where: np.ma.array(np.where(bad, -999, given[where]), mask=bad)})
    assert (found.x, found.errors) == (
        pytest.approx(clean.x),
        pytest.approx(clean.errors, rel=1e-4),
    )
    assert found.notes == ["Omitted: 3 of 30 rows, which are masked."]


@pytest.mark.parametrize(
    ("x", "read"),
    [
        (np.arange(30), lambda x: X[x]),
        ((X, np.zeros(30, int)), lambda x: x[0] * np.ones(1)[x[1]]),
        ((X, np.zeros(30, bool)), lambda x: x[0] * ~x[1]),
        (pd.Series(X), lambda x: x.values),
        (pl.Series(X), lambda x: x.to_numpy()),
        (X * UNITS.s, lambda x: x.to("s").magnitude),
        (X * UNITS.s, lambda x: x),
        (np.arange(30), lambda x: np.add(x, 0 * x, out=np.zeros_like(x), casting="unsafe") * X[1]),
    ],
)
def test_x_reaches_the_model_as_it_needs_it(plain, x, read):
    assert fit(lambda x, a, k, c: decay(read(x), a, k, c), x).x == pytest.approx(plain.x)


@pytest.mark.parametrize("kind", [np.array, pd.Series, pd.Index])
def test_dates_become_days_for_a_model_that_needs_numbers(plain, kind):
    found = fit(x=kind(np.datetime64("2021-03-01") + np.arange(30)))
    assert found.params["k"] == pytest.approx(plain.params["k"] * X[1])
    assert found.notes == ["x is in days since 2021-03-01 00:00:00."]


@pytest.mark.parametrize(
    ("unit", "sigma"),
    [
        ("V", UNITS.Quantity(20, "mV")),
        ("degC", UNITS.Quantity(0.02, "K")),
        ("K", UNITS.Quantity(0.02, "degC")),
        ("V", UNITS.Quantity(400 * np.eye(30), "mV**2")),
        ("V", 0.02),
    ],
)
def test_sigma_is_converted_to_the_unit_of_y(unit, sigma):
    found = fit(y=UNITS.Quantity(Y, unit), sigma=sigma, absolute_sigma=True)
    assert found.errors == pytest.approx(fit(sigma=0.02, absolute_sigma=True).errors, rel=1e-4)


def test_other_units_are_converted_or_refused(plain):
    found = fit(lambda x, a, k, c: decay(x, a, k, c) * 1000 * UNITS.mV, y=Y * UNITS.V)
    assert found.x == pytest.approx(plain.x)
    for y in (Y, Y * UNITS.m):
        with pytest.raises(ValueError, match="sigma is in millivolt"):
            fit(y=y, sigma=20 * UNITS.mV)


@pytest.mark.parametrize("start", [None, [1, 1], pd.Series({"c": 1, "a": 2})])
def test_partial_fixes_any_parameter(start):
    expected = fit(bounds={"k": 1.3}).params
    found = fit(partial(decay, k=1.3), x0=start)
    assert found.params == pytest.approx({"a": expected["a"], "c": expected["c"]})


def with_if(x, a, k, c):
    return 3 if x <= 0 else a * np.exp(-k * x) + c


def with_math(x, a, k, c):
    return 3 * (x <= 0) or a * math.exp(-k * x) + c


@pytest.mark.parametrize("model", [with_if, with_math, np.vectorize(with_if)])
def test_a_model_for_one_x_at_a_time(model):
    assert fit(model).params == pytest.approx(fit(x=X[1:], y=Y[1:]).params, rel=1e-5)


def test_a_models_own_mistake_is_shown_as_it_is():
    with pytest.raises(AttributeError, match="no attribute 'tiem'"):
        fit(lambda x, a: a * x.tiem, list(X))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(8))
def test_any_fit_is_ready_for_json(seed):
    y = 2.5 * X + np.random.default_rng(seed).normal(0, 0.3, 30)
    found = fit(lambda x, a, b: np.float32(a * x + b), y=y, bounds=[(0, 5), (-9, 10)])
    assert json.loads(json.dumps(found.to_dict()))["optima"][0]["is_global"] is True
