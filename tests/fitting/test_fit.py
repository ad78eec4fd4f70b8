"""`fit`, `least_squares`, `curve_fit` and `valleys fit`."""

import json
import math
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import Spy, same_run
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import nist
from scipy import optimize, stats

import valleys
from valleys.files.tables import read_table
from valleys.integrations import curve_fit

X = np.linspace(0, 10, 60)
NOISE = np.random.default_rng(0).normal(0, 0.05, len(X))
TRUTH = [3, 2.5, 0.5]


def decay(x, a, tau, c):
    return a * np.exp(-x / tau) + c


def wave(x, a, w, phase):
    return a * np.sin(w * x + phase)


Y = decay(X, *TRUTH) + NOISE


def fit(model=decay, x=X, y=Y, **options):
    return valleys.fit(model, x, y, **{"seed": 0, **options})


@pytest.mark.parametrize(
    "name", ["bennett5", "eckerle4", "enso", "hahn1", "mgh10", "nelson", "rat43"]
)
def test_nists_certified_fits_and_errors_from_nothing(name):
    model, x, y, size, goal = nist.problem(name)
    found = fit(model, x, y, bounds=[None] * size, covariance="classical")
    assert found.fun <= goal
    certified = sorted(nist.CERTIFIED[name]["standard_deviations"])
    assert sorted(found.errors.values()) == pytest.approx(certified, rel=0.01)


@settings(max_examples=8)
@given(st.floats(-9, 9), st.floats(-12, 12))
def test_units_do_not_matter(x_power, y_power):
    sx, sy = 10**x_power, 10**y_power
    assert fit(x=X * sx, y=Y * sy).x / [sy, sx, sy] == pytest.approx(fit().x, rel=1e-5)


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("sigma", [None, 0.05 + X / 100, 0.01 * 0.5 ** np.abs(X - X[:, None])])
def test_the_covariance_is_scipys(sigma, absolute):
    options = {"sigma": sigma, "absolute_sigma": absolute}
    theirs, ours = optimize.curve_fit(decay, X, Y, TRUTH, **options), fit(**options)
    assert ours.x == pytest.approx(theirs[0], rel=1e-4)
    assert ours.covariance == pytest.approx(theirs[1], rel=1e-3)
    assert ours.fun == pytest.approx(ours.residuals @ ours.residuals)
    assert curve_fit(decay, X, Y, seed=0, **options)[1] == pytest.approx(theirs[1], rel=1e-3)


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan"])
def test_robust_losses_are_scipys(loss):
    spoilt, options = Y + 5 * (np.arange(60) % 13 == 5), {"loss": loss, "f_scale": 0.1}
    theirs = optimize.curve_fit(decay, X, spoilt, TRUTH, method="trf", ftol=1e-14, **options)
    ours = fit(y=spoilt, **options)
    assert ours.x == pytest.approx(theirs[0], rel=1e-4)
    adapted = curve_fit(decay, X, spoilt, **options)[1]
    assert adapted == pytest.approx(theirs[1], rel=0.02)


def test_several_predictors_several_responses_and_complex_ones():
    def plane(x, a, k):
        return a * np.exp(k * x[0]) * x[1]

    both = np.array([X, np.cos(X)])
    assert fit(plane, both, plane(both, 2, -0.3)).x == pytest.approx([2, -0.3])
    table = pd.DataFrame({"t": X, "u": np.cos(X)})
    found = fit(lambda d, a, k: plane((d.t, d.u), a, k), table, plane(both, 2, -0.3))
    assert found.x == pytest.approx([2, -0.3])

    def pair(x, a, tau):
        return np.column_stack([decay(x, a, tau, 0), decay(x, -a, tau, a)])

    found = fit(pair, X, pair(X, 4, 3), sigma=[0.1, 0.2])
    assert (found.x, found.residuals.shape) == (pytest.approx([4, 3]), (60, 2))

    def impedance(w, r, c):
        return r / (1 + 1j * w * r * c)

    w = np.geomspace(1, 1e6, 40)
    found = fit(impedance, w, impedance(w, 470, 2e-6))
    assert (found.x, found.residuals.dtype) == (pytest.approx([470, 2e-6]), complex)
    assert len(found.plot().axes) == 2


def test_fixed_and_bounded_parameters():
    found = fit(bounds={"c": 0.4, "tau": (0, 2)}, x0={"a": 1})
    assert (found.params["c"], found.params["tau"], found.errors["c"]) == (0.4, 2, 0)
    assert "At a bound: tau" in str(found)
    assert "(fixed)" in str(found)
    assert fit(bounds={"a": (None, 2)}).params["a"] == 2


def test_constraints():
    found = fit(constraints=lambda a, tau, c: a + c - 3)
    theirs = optimize.curve_fit(lambda x, a, tau: decay(x, a, tau, 3 - a), X, Y)[0]
    assert (found.success, found.x[:2]) == (True, pytest.approx(theirs, rel=1e-5))
    assert not fit(constraints=lambda a, tau, c: 1 + a**2).success


def test_missing_values_name_their_row_or_are_omitted():
    x, y, seen = X.copy(), Y.copy(), set()
    y[7] = np.nan
    with pytest.raises(ValueError, match="y is nan in row 7"):
        fit(y=y)
    found = fit(
        lambda x, a, tau, c: seen.add(len(x)) or decay(x, a, tau, c), y=y, nan_policy="omit"
    )
    assert (min(seen), len(found.residuals)) == (60, 59)
    x[9] = np.nan
    clean = fit(x=np.delete(X, [7, 9]), y=np.delete(Y, [7, 9]))
    assert fit(x=x, y=y, nan_policy="omit").x == pytest.approx(clean.x, rel=1e-6)


@pytest.mark.filterwarnings("error")
def test_math_errors_at_wild_points_are_passed_over_in_silence(capfd):
    def touchy(x, a, tau, c):
        return [math.sqrt(a) ** 2 * math.exp(-t / tau) + c for t in x]

    assert fit(touchy).x == pytest.approx(fit().x, rel=1e-5)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("workers", [None, 2])
def test_a_model_that_fails_everywhere_shows_its_own_error(workers):
    with pytest.raises(ValueError, match=r"math domain error|expected a positive input"):
        fit(lambda x, a: math.log(-1), workers=workers, budget=30)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"model": lambda x, a: x[:5] * a}, r"shape \(5,\), and y has \(60,\)"),
        ({"model": lambda x, *p: x}, "no parameters"),
        ({"bounds": {"tua": (0, 1)}}, "Did you mean 'tau'"),
        ({"x0": {"tau": -1}, "bounds": {"tau": (0, None)}}, "outside the bounds"),
        ({"sigma": np.zeros(60)}, "sigma is 0 in row 0"),
        ({"sigma": [1, 2]}, "sigma has shape"),
        ({"loss": "hubert"}, "Did you mean 'huber'"),
        ({"p0": [1, 1, 1]}, "unknown argument 'p0'"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        fit(**arguments)


@pytest.mark.parametrize("start", [None, [-2, 2 * np.pi / X[1] - 4, 20], [-2, -4, 2.5]])
@pytest.mark.parametrize("phase", [2.5, -0.7])
def test_copies_count_once_and_the_plainest_is_the_answer(start, phase):
    found = fit(wave, y=wave(X, 2, 4, phase) + NOISE, x0=start)
    assert sum(optimum.is_global for optimum in found.optima) == 1
    if start and start[1] > 10:  # it points to an alias
        assert found.params["w"] == pytest.approx(start[1], abs=0.01)
        assert "swings between the data points" in found.notes[0]
        return
    assert abs(found.params["w"]) == pytest.approx(4, abs=0.01)
    if start is None:
        assert found.x == pytest.approx([2, 4, phase], abs=0.05)
    assert not found.notes


def test_the_summary_says_what_the_data_leave_open():
    found = fit(lambda x, a, b, tau, c: decay(x, a * b, tau, c))
    assert "do not determine a, b:" in str(found)
    assert found.errors["a"] == math.inf
    assert found.errors["tau"] == pytest.approx(fit().errors["tau"], rel=0.02)
    assert json.loads(json.dumps(found.to_dict()))["errors"]["a"] is None

    def bump(x, a, m):
        return a * np.exp(-((x - m) ** 2) * 4)

    twins = fit(bump, y=bump(X, 1, 2) + bump(X, 1, 8) + NOISE / 10)
    assert "Another valley fits about as well" in str(twins)
    assert sorted(optimum.x[1] for optimum in twins.optima[:2]) == pytest.approx([2, 8], abs=0.1)


@pytest.mark.parametrize("budget", [1, 7, 60, 400])
def test_the_budget_is_a_hard_cap(budget):
    spy = Spy(lambda p: decay(X, *p) - Y)
    found = valleys.least_squares(spy, [(0, 10)] * 3, budget=budget, seed=0)
    assert len(spy.calls) == found.nfev == budget
    assert found.residuals == pytest.approx(decay(X, *found.x) - Y)
    assert list(found.errors) == ["x0", "x1", "x2"]
    assert budget < 400 or found.covariance == pytest.approx(fit().covariance, rel=1e-3)


def test_least_squares_lists_each_root():
    found = valleys.least_squares(
        lambda x: [x[0] ** 2 + x[1] - 11, x[0] + x[1] ** 2 - 7], x0=[0, 0], seed=0
    )
    assert sum(optimum.is_global for optimum in found.optima) == 4


def test_ctrl_c_a_journal_and_workers(tmp_path):
    calls, whole = [], fit(batch_size=2)

    def interrupted(x, a, tau, c):
        calls.append(a)
        if len(calls) == 100:
            raise KeyboardInterrupt
        return decay(x, a, tau, c)

    options = {"journal": tmp_path / "fit.jsonl", "batch_size": 2}
    with pytest.raises(KeyboardInterrupt) as caught:
        fit(interrupted, **options)
    assert (type(caught.value.result), caught.value.result.nfev) == (valleys.Fit, 99)
    assert same_run(fit(interrupted, **options), whole)
    assert len(calls) == whole.nfev + 1  # the interrupted one
    assert same_run(fit(workers=2), pickle.loads(pickle.dumps(whole)))
    with pytest.raises(ValueError, match="different problem"):
        fit(y=Y + 1, **options)


def test_single_precision():
    found = fit(lambda x, a, tau, c: decay(np.float32(x), *np.float32([a, tau, c])))
    assert found.fun == pytest.approx(fit().fun, rel=1e-4)
    assert found.errors == pytest.approx(fit().errors, rel=0.01)


def test_memory_does_not_follow_the_evaluations():
    x, peaks = np.linspace(0, 10, 3000), []
    for budget in (200, 3000, 9000):
        tracemalloc.start()
        fit(x=x, y=decay(x, *TRUTH) + np.sin(x**3), budget=budget)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_the_plot_shows_the_data_the_curve_its_band_and_the_residuals():
    found = fit()
    above, below = found.plot().axes
    data, curve = (line.get_ydata() for line in above.lines)
    along = above.lines[1].get_xdata()
    assert (data, curve) == (pytest.approx(Y), pytest.approx(decay(along, *found.x)))
    assert len(along) > 500
    assert below.lines[0].get_ydata() == pytest.approx(Y - decay(X, *found.x))
    at_zero = [y for x, y in above.collections[0].get_paths()[0].vertices if x == 0]
    spread = math.sqrt(found.covariance[::2, ::2].sum())
    assert np.ptp(at_zero) == pytest.approx(2 * stats.t.isf(0.025, 57) * spread, rel=1e-3)


def test_curve_fit_takes_scipys_call():
    found, _, info, _, flag = curve_fit(
        lambda x, *p: decay(x, *p),
        list(X),
        list(Y),
        [1, 1, 1],
        bounds=(0, [2, 9, 9]),
        maxfev=10**6,
        full_output=True,
    )
    assert (found[0], flag, info["nfev"] < 20_000) == (2, 1, True)


@pytest.mark.parametrize(
    "text",
    [
        "t   v\n1  2.5\n2  3.5\n",
        "# Scope 3, gain 10\n# t (s)  v [V]\n  1  2.5 # first\n# paused, 2 min\n  2\t3.5\n",
        "# made on 2024-01-02, by hand\nt,v\n1,2.5\n# checked, fine\n2,3.5\n",
        "#t\tv\n1\t2.5\n2\t3.5\n",
        "# t,v\n1,2.5\n2,3.5\n",
        "t v\n1 2,5\n2 3,5\n",
        "t (s), v (V)\n1, 2.5\n2, 3.5\n",
    ],
)
def test_tables_as_instruments_write_them(text, tmp_path):
    (tmp_path / "run.dat").write_text(text)
    table = read_table(tmp_path / "run.dat")
    table.select([0, 1])
    assert table.numbers([table.column("t"), table.column("v")]) == [[1, 2.5], [2, 3.5]]


def test_the_command(cli, tmp_path):
    np.savetxt(tmp_path / "run.dat", np.column_stack([X, Y, 0.05 + X / 100]), header="t  v  dv")
    formula = "v ~ a * exp(-t / tau) + c"
    flags = [
        "--sigma",
        "dv",
        "--bounds",
        "tau=0:",
        "--start",
        "tau=3",
        "--seed",
        "0",
        "--json",
        "--plot",
        "fit.png",
    ]
    printed, expected = (
        json.loads(cli("fit", "run.dat", formula, *flags)[0]),
        fit(sigma=0.05 + X / 100),
    )
    assert printed["params"] == pytest.approx(expected.params, rel=1e-6)
    assert printed["errors"] == pytest.approx(expected.errors, rel=1e-5)
    assert (tmp_path / "fit.png").stat().st_size
    assert "uses no column" in cli("fit", "run.dat", formula.replace("-t ", "-tt "), code=2)[1]
    (tmp_path / "gap.csv").write_text("t,v\n1,2\n2,\n3,6\n4,8.1")
    assert "line 3: v has no finite value" in cli("fit", "gap.csv", "v ~ k * t", code=2)[1]
    assert "k     2.01" in cli("fit", "gap.csv", "v ~ k * t", "--nan-policy=omit")[0]


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "#NAME?"])
@pytest.mark.parametrize("gap", [",", " "])
def test_a_spreadsheets_error_is_no_comment(tmp_path, cell, gap):
    (path := tmp_path / "data.txt").write_text(f"t,v\n1,2\n{cell},3\n2,4\n".replace(",", gap))
    (table := read_table(path)).select([0, 1])
    assert [line for line, _ in table.rows] == [2, 3, 4]


def test_log_parameters_move_by_factors():
    def run(kind):
        def residuals(x):
            return np.append(np.log(x / [3e-5, 2e4]), 0.1)

        box, options = [kind(1e-9, 1e9)] * 2, {"x0": [1, 1], "search": "local"}
        return valleys.least_squares(residuals, box, target=0.010001, **options)

    assert run(valleys.Log).stop == "target"
    assert run(valleys.Log).nfev < run(lambda *ends: ends).nfev / 2


def test_one_curve_of_few_digits_beside_an_exact_one():
    t = np.linspace(0.1, 4, 40)

    def curves(p, digits=17):
        rounded = [float(f"{v:.{digits}g}") for v in 30 * np.exp(-p[0] * t) + p[1]]
        return np.append(rounded, np.sin(p[0] * t + p[1]))

    y = curves([0.8, 1.3]) + np.random.default_rng(0).normal(0, 0.05, 80)
    exact, rough = (
        valleys.least_squares(lambda p, n=n: curves(p, n) - y, [(0, 2)] * 2, seed=0, budget=250)
        for n in (17, 6)
    )
    assert rough.x == pytest.approx(exact.x, abs=1e-3) and not rough.notes
    assert rough.errors == pytest.approx(exact.errors, 0.02)
