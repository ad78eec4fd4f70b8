"""Errors, intervals and bands against what theory gives exactly. Coverage is in the benchmarks."""

import json
import math
import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import optimize, stats

import valleys
from valleys.fitting.report.summary import with_error

X = np.linspace(0, 10, 40)


def noise(sigma, count=40, seed=0):
    return sigma * np.random.default_rng(seed).standard_normal(count)


def line(x, a, b):
    return a + b * x


def decay(x, a, tau, c):
    return a * np.exp(-x / tau) + c


def fit(model, x, y, **options):
    return valleys.fit(model, x, y, **{"seed": 0, **options})


def test_a_line_has_the_textbook_statistics():
    x, y = X[:7], line(X[:7], 1, 2) + noise(0.3, 7)
    found, theirs, t = fit(line, x, y), stats.linregress(x, y), stats.t.isf(0.05, 5)
    assert (found.dof, found.r_squared) == (5, pytest.approx(theirs.rvalue**2))
    assert found.redchi == pytest.approx(found.fun / 5)
    assert found.aic == pytest.approx(7 * math.log(found.fun / 7) + 4)
    assert found.bic - found.aic == pytest.approx(2 * math.log(7) - 4)
    assert found.correlation[0, 1] == pytest.approx(-x.mean() / math.sqrt(np.mean(x**2)))
    limits = theirs.slope + t * theirs.stderr * np.array([-1, 1])
    assert found.intervals(0.9)["b"] == pytest.approx(limits, rel=1e-3)
    new = np.array([-3.0, 0.7, 40])
    leverage = 1 / 7 + (new - x.mean()) ** 2 / np.sum((x - x.mean()) ** 2)
    for own in (0, 1):
        low, high = found.band(new, 0.9, prediction=bool(own))
        assert (high - low) / 2 == pytest.approx(t * np.sqrt(found.redchi * (leverage + own)))
    assert found.derive(lambda b: 2 * b) == pytest.approx((2 * theirs.slope, 2 * theirs.stderr))
    assert found.predict(2) == pytest.approx(line(2, *found.x))
    with pytest.raises(ValueError, match="unknown parameter 'bb'"):
        found.derive(lambda bb: bb)
    with pytest.raises(ValueError, match="level=95"):
        found.band(new, 95)


@settings(max_examples=10)
@given(st.floats(0, 9.3), st.sampled_from([None, [0, 0, 0]]))
def test_errors_do_not_depend_on_where_x_starts(power, x0):
    hours = 3600.0 * np.arange(48)
    y = 5 + hours / 1e5 - (hours / 1e5) ** 2 + noise(0.1, 48)
    near, far = (
        fit(lambda t, a, b, c: a + b * t + c * t**2, hours + origin, y, x0=x0)
        for origin in (0, 10**power)
    )
    assert far.errors["c"] == pytest.approx(near.errors["c"], rel=0.01)
    assert far.band(hours[::9] + 10**power) == pytest.approx(
        np.array(near.band(hours[::9])), abs=1e-3
    )
    assert not any("valley" in note or "same curve" in note for note in far.notes)


def test_an_equality_is_taken_into_account():
    y = decay(X, 3, 2.5, 0.5) + noise(0.05)
    tied = fit(decay, X, y, constraints=optimize.LinearConstraint([[1, 0, 1]], 3.5, 3.5))
    solved = fit(lambda x, a, tau: decay(x, a, tau, 3.5 - a), X, y)
    assert tied.dof == solved.dof
    assert [*tied.errors.values()] == pytest.approx(
        [*solved.errors.values(), solved.errors["a"]], 1e-3
    )
    assert tied.intervals()["tau"] == pytest.approx(solved.intervals()["tau"], rel=1e-3)
    pinned = fit(line, X, y, constraints=optimize.LinearConstraint([[0, 1]], 1, 1))
    assert pinned.errors["b"] == 0
    assert "A constraint binds" in str(fit(decay, X, y, constraints=lambda a, tau, c: tau - 2))


@pytest.mark.parametrize("loss", ["linear", "huber"])
def test_equalities_may_pin_every_parameter(loss):
    both = optimize.LinearConstraint(np.eye(2), [2, 1], [2, 1])
    found = fit(line, X, line(X, 2, 1) + noise(0.05), constraints=both, loss=loss)
    assert (found.errors, found.dof) == ({"a": 0, "b": 0}, len(X))
    assert found.intervals()["a"] == pytest.approx((2, 2), abs=1e-4)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"budget": 2}, "; give it a larger budget"),
        ({"budget": 60, "constraints": lambda a, b: 1.0}, "check the model and the constraints"),
        ({"bounds": {"a": valleys.Integer(0, 3), "b": 1}}, "neither whole nor fixed"),
    ],
)
def test_a_fit_without_errors_gives_the_true_remedy(options, remedy):
    with pytest.raises(ValueError, match=remedy):
        fit(line, X, line(X, 2, 1) + noise(0.05), **options).band(X)


def test_what_the_data_leave_open_is_infinite_and_the_rest_is_not():
    y = decay(X, 3, 2.5, 0.5) + noise(0.05)
    plain, found = fit(decay, X, y), fit(lambda x, a, b, tau, c: decay(x, a * b, tau, c), X, y)
    assert found.derive(lambda a, b: a * b) == pytest.approx(plain.derive(lambda a: a), rel=1e-3)
    assert found.derive(lambda a: a)[1] == math.inf
    assert found.band(X) == pytest.approx(np.array(plain.band(X)), rel=1e-4)
    rising = fit(lambda x, v, k: v * x / (k + x), [1, 2, 3, 4, 5], [1.02, 2.1, 2.9, 4.05, 4.9])
    low, high = rising.intervals()["k"]
    assert (5 < low < rising.params["k"], high) == (True, math.inf)
    assert "lopsided" in rising.notes[0]
    assert "no degree of freedom" in fit(line, [0, 1], [1, 3]).notes[0]


def test_a_profile_that_finds_a_better_fit_says_so():
    def twofold(x, a):
        return x * np.interp(a, [0, 1, 1.3, 1.6, 3], [0, 0.9, 0.85, 1.0, 2.4])

    found = fit(twofold, X, X + noise(2.5), x0=[0.9], search="local")
    with pytest.warns(UserWarning, match="found a better fit"):
        found.intervals()
    assert "better fit" in found.notes[-1]


def test_the_interval_of_a_step_and_of_a_whole_number():
    y = np.where(X < 4.2, 0, 1) + noise(0.05)
    low, high = fit(lambda x, edge, h: h * (x > edge), X, y).intervals()["edge"]
    assert (low, high) == pytest.approx((X[16], X[17]), abs=0.01)
    bounds = {"n": valleys.Integer(0, 50)}
    whole = fit(lambda x, n, c: n * x / 100 + c, X, 0.2 * X + noise(0.3), bounds=bounds)
    low, high = whole.intervals()["n"]
    assert (low % 1, high % 1, low < 20 < high < low + 9) == (0, 0, True)


def test_counts_with_empty_bins_have_the_greatest_likelihood():
    y = np.random.default_rng(0).poisson(decay(X, 30, 1.5, 0.6))
    found = fit(decay, X, y, loss="poisson")

    def deviance(p):
        return 2 * np.sum(stats.poisson.logpmf(y, y) - stats.poisson.logpmf(y, decay(X, *p)))

    best = optimize.minimize(deviance, [30, 1.5, 0.6], method="Nelder-Mead", tol=1e-10)
    assert (0 in y, found.fun, found.notes) == (True, pytest.approx(best.fun), [])
    assert found.residuals @ found.residuals == pytest.approx(found.fun)
    edge = found.intervals()["c"][0]
    there = fit(decay, X, y, loss="poisson", bounds={"c": edge})
    assert there.fun - found.fun == pytest.approx(3.84, abs=0.03)
    level = fit(lambda x, c: c + 0 * x, X, y, loss="poisson")
    assert level.errors["c"] == pytest.approx(math.sqrt(y.mean() / 40))
    assert "Poisson's law" in level.notes[0]
    with pytest.raises(ValueError, match="leave sigma out"):
        fit(decay, X, y, loss="poisson", sigma=1)
    with pytest.raises(ValueError, match="negative"):
        fit(decay, X, y - 1, loss="poisson")


def test_robust_errors_ignore_how_far_out_the_outliers_are():
    y, wild = line(X, 1, 2) + noise(1), np.arange(40) % 13 == 5
    errors = [
        fit(line, X, y + far * wild, loss="cauchy", f_scale=2.4).errors["b"] for far in (50, 5000)
    ]
    assert errors == pytest.approx([fit(line, X, y).errors["b"]] * 2, rel=0.25)
    for scale in (0.01, 300):
        assert "f_scale" in fit(line, X, y + 50 * wild, loss="cauchy", f_scale=scale).notes[0]


def test_errors_in_x_give_the_published_line_of_pearson_and_york(tmp_path):
    x, y = (
        [0, 0.9, 1.8, 2.6, 3.3, 4.4, 5.2, 6.1, 6.5, 7.4],
        [5.9, 5.4, 4.4, 4.6, 3.5, 3.7, 2.8, 2.8, 2.4, 1.5],
    )
    wx, wy = np.array(
        [[1e3, 1e3, 500, 800, 200, 80, 60, 20, 1.8, 1], [1, 1.8, 4, 8, 20, 20, 70, 70, 100, 500]]
    )
    options = {"sigma": wy**-0.5, "sigma_x": wx**-0.5, "journal": tmp_path / "fit.jsonl"}
    for _ in range(2):
        found = fit(line, x, y, **options)
        # As ODRPACK gives them for these data (York, 1966).
        assert found.x == pytest.approx([5.47991, -0.480533], rel=1e-5)
        assert [*found.errors.values()] == pytest.approx([0.359247, 0.070620], rel=1e-4)
    with pytest.raises(ValueError, match="sigma_x needs sigma"):
        fit(line, x, y, sigma_x=0.1)


def test_errors_in_x_on_a_curve_are_the_least_distances():
    x, y = X + noise(0.2, seed=1), decay(X, 3, 2.5, 0.5) + noise(0.05)
    found = fit(decay, x, y, sigma=0.05, sigma_x=0.2, absolute_sigma=True, budget=900)

    def every(p):
        return np.append((y - decay(x + p[3:], *p[:3])) / 0.05, p[3:] / 0.2)

    best = optimize.least_squares(every, np.append([3, 2.5, 0.5], 0 * x), ftol=1e-14)
    assert (found.x, found.fun) == (pytest.approx(best.x[:3], 1e-4), pytest.approx(2 * best.cost))
    assert found.covariance == pytest.approx(np.linalg.inv(best.jac.T @ best.jac)[:3, :3], 0.01)
    assert found.nfev <= 900
    gappy = fit(
        decay, np.append(x, 1), np.append(y, np.nan), sigma=0.05, sigma_x=0.2, nan_policy="omit"
    )
    assert gappy.x == pytest.approx(found.x, rel=1e-4)


@pytest.mark.parametrize(
    ("y", "options", "said"),
    [
        (np.sin(X) + noise(0.05), {}, "have a pattern"),
        (noise(1), {"sigma": 0.3, "absolute_sigma": True}, "sigma is too small"),
        (noise(1), {"sigma": 3, "absolute_sigma": True}, "sigma seems too large"),
        (50 * X + noise(X**2 + 1), {"covariance": "classical"}, "scatter differs"),
        (0.1 * (X - 5) ** 2 + 2 * (-1) ** np.arange(len(X)), {}, "have a pattern"),
    ],
)
def test_a_fit_that_does_not_describe_its_data_says_so(y, options, said):
    assert said in " ".join(fit(line, X, y + 9 + X, **options).notes)


def test_good_fits_seldom_get_a_note():
    ys = [line(X, 5, 2) + noise(1, seed=seed) for seed in range(150)]
    plate = valleys.fit_groups(line, X, ys, sigma=1, absolute_sigma=True, seed=0)
    assert sum(bool(one.notes) for one in plate.values()) <= 3


def test_a_fit_pickles_whatever_its_model():
    found = fit(lambda x, a, b: a + b * x, X, X + noise(1))
    again = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(found))))
    assert (again.intervals(), again.predict(X)[3]) == (found.intervals(), found.predict(X)[3])
    lock = threading.Lock()
    held = pickle.loads(pickle.dumps(fit(lambda x, a: lock and a * x, X, X + noise(1))))
    assert json.dumps(held.to_dict())
    with pytest.raises(ValueError, match="could not be pickled"):
        held.predict(X)


def test_new_dates_are_counted_as_the_datas_were():
    days = pd.Series(pd.date_range("2024-01-01", periods=40))
    found = fit(lambda t, a, tau: a * np.exp(-t / tau), days, 3 * np.exp(-np.arange(40) / 9))
    assert found.predict(days[9:10]) == pytest.approx([3 / math.e])


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (3.06384, 0.0254, "3.064 0.025"),
        (52012.6, 163, "52010 160"),
        (6.94335e-7, 8.1e-9, "6.943e-07 8.1e-09"),
        (0.99999, 0.0997, "1.00 0.10"),
        (-0.001, 2.0, "0.0 2.0"),
        (1.7e9 + 22.4, 3.1, "1700000022.4 3.1"),
        (2.5, math.inf, "2.5 inf"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, shown):
    assert " ".join(with_error(value, error)) == shown


def test_pictures():
    doses = pd.Series(np.geomspace(1e-9, 1e-4, 10), name="dose $")
    found = fit(
        lambda c, top, k: top / (1 + c / k), doses, 100 / (1 + doses / 3e-7) + noise(2, 10), sigma=2
    )
    above, below = found.plot().axes
    assert (above.get_xscale(), below.get_xlabel()) == ("log", "dose $")
    assert len(above.lines[1].get_xdata()) > 100
    assert len(above.containers) == 1  # the error bars
    axes = Figure().subplots()
    assert (found.plot(ax=axes).axes, axes.get_xscale()) == ([axes], "log")

    def blurred(x, a, tau):
        return np.convolve(a * np.exp(-x / tau), np.ones(5) / 5, "same")

    curve = fit(blurred, X, blurred(X, 3, 2) + noise(0.01)).plot().axes[0].lines[1]
    assert curve.get_xdata() == pytest.approx(X)  # it would be another curve on a finer grid
    z = fit(lambda w, r: r / (1 + 1j * w), X, 5 / (1 + 1j * X) + noise(0.01)).plot().axes[0]
    assert (z.get_xlabel(), z.get_aspect()) == ("y, real part", 1)
