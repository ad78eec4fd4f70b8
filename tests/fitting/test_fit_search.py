"""How a fit searches: speed options, awkward parameters, and which of several answers it gives."""

import time

import numpy as np
import pytest
from helpers import same_run
from scipy import integrate, optimize

import valleys
from valleys.fitting.costs import long_calls

X = np.linspace(0, 10, 60)


def noise(sigma, count=60, seed=0):
    return np.random.default_rng(seed).normal(0, sigma, count)


def decay(x, a, tau, c):
    return a * np.exp(-x / tau) + c


def wave(x, a, w, phase, c):
    return a * np.sin(w * x + phase) + c


Y = decay(X, 3, 2.5, 0.5) + noise(0.05)


def test_a_vectorized_model_gets_columns_and_gives_the_same_run(tmp_path):
    shapes = set()

    def spied(x, a, tau, c):
        shapes.add(np.shape(tau)[1:] if len(tau) > 1 else "one")
        return decay(x, a, tau, c)

    plain = valleys.fit(decay, X, Y, seed=0)
    for options in ({}, {"journal": tmp_path / "fit.jsonl"}):
        found = valleys.fit(spied, X, Y, vectorized=True, seed=0, **options)
        assert found.x == pytest.approx(plain.x, rel=1e-6)
    assert shapes == {(1,), "one"}
    assert found.predict([0, 1]) == pytest.approx(decay(np.array([0, 1]), *found.x))
    with pytest.raises(TypeError, match="vectorized=True"):
        valleys.fit(lambda x, a: x * (a if a > 0 else 0), X, Y, vectorized=True)


def test_a_local_search_stays_in_its_valley_and_needs_a_whole_start():
    y = wave(X, 2, 4, 1, 0) + noise(0.1)
    near = valleys.fit(wave, X, y, x0=[1, 4.05, 0.8, 0], search="local")
    theirs = optimize.curve_fit(wave, X, y, [1, 4.05, 0.8, 0])
    assert (near.x, near.covariance) == (
        pytest.approx(theirs[0], abs=1e-5),
        pytest.approx(theirs[1], rel=0.01, abs=1e-9),
    )
    assert near.nfev < 80
    assert valleys.fit(wave, X, y, x0=[1, 9, 0.8, 0], search="local").fun > 50 * near.fun
    with pytest.raises(ValueError, match="w, phase, c has no start"):
        valleys.fit(wave, X, y, x0={"a": 1}, search="local")


def test_a_good_start_shortens_the_search():
    calls = [
        valleys.fit(wave, X, wave(X, 2, 4, 1, 0) + noise(0.1), x0=x0, seed=s).nfev
        for s in range(8)
        for x0 in (None, [2, 4, 1, 0])
    ]
    assert sum(calls[1::2]) < 0.9 * sum(calls[::2])


def test_batches_fill_the_workers():
    marks = []
    options = {"batch_size": 12, "seed": 0, "callback": lambda now: marks.append(now.nfev)}
    found = valleys.fit(decay, X, Y, **options)
    assert np.mean(np.diff(marks) >= 10) > 0.9  # The look between the data goes alone.
    assert found.x == pytest.approx(valleys.fit(decay, X, Y, seed=0).x, rel=1e-5)
    assert same_run(found, valleys.fit(decay, X, Y, **options))


@pytest.mark.parametrize(("sign", "origin"), [(1, 1000), (-1, -300)])
def test_many_peaks(sign, origin):
    def peaks(x, c, *p):
        return c + sum(a * np.exp(-(((x - m) / s) ** 2)) for a, m, s in np.reshape(p, (-1, 3)))

    x, heights = origin + np.linspace(0, 600, 300), sign * np.array([90, 30, 60, 45, 100, 25])
    truth = [
        7,
        *np.column_stack([heights, origin + np.arange(50, 600, 100), [6, 9, 7, 12, 8, 10]]).flat,
    ]
    y = peaks(x, *truth) + noise(1, 300)
    found = valleys.fit(peaks, x, y, bounds=[None] * 19, seed=0)
    assert found.fun < np.sum((y - peaks(x, *truth)) ** 2)
    assert found.nfev < 40_000


def test_the_places_of_steps_are_found_exactly():
    def stairs(x, t1, t2, base, h1, h2):
        return base + h1 * (x > t1) + h2 * (x > t2)

    x = np.linspace(0, 60, 600)
    y = stairs(x, 11.02, 44.01, 10, -3, 5) + noise(0.3, 600)
    found = valleys.fit(stairs, x, y, seed=0)
    assert found.fun <= np.sum((y - stairs(x, 11.02, 44.01, 10, -3, 5)) ** 2)
    assert "no slope in t1, t2" in found.notes[0]
    assert found.errors["base"] < 0.04


def test_x_far_from_zero_changes_only_the_phase():
    days = np.sort(np.random.default_rng(0).uniform(-12, 12, 46))
    y = wave(days, 0.2, 1.7, 1, -2) + noise(0.02, 46)
    near, far = (valleys.fit(wave, days + origin, y, seed=1) for origin in (0, 2_454_306))
    assert (far.fun, far.errors["w"]) == pytest.approx((near.fun, near.errors["w"]), rel=1e-3)
    assert abs(far.params["phase"]) <= np.pi


@pytest.mark.parametrize("seed", range(3))
def test_a_period_is_no_alias_and_its_epoch_lies_among_the_data(seed):
    def cycle(year, a, period, epoch):
        return a * np.sin(2 * np.pi * (year - epoch) / period)

    years = np.arange(1821.0, 1900)
    found = valleys.fit(cycle, years, cycle(years, 1, 9.6, 1826) + noise(0.3, 79), seed=seed)
    assert found.x[:2] == pytest.approx([1, 9.6], rel=0.1)
    assert (1821 < found.params["epoch"] < 1900, found.notes) == (True, [])


def test_a_pole_between_the_data_is_pointed_out():
    x = np.arange(10.0)
    found = valleys.fit(lambda x, a, p: a / (x - p), x, 1 / (x - 4.4) + noise(0.01, 10), seed=0)
    assert "has a pole" in found.notes[0]


@pytest.mark.parametrize("top", [100, 5])
def test_of_the_copies_the_nearest_to_the_start_is_reported(top):
    def logistic(x, bottom, top, middle, hill):
        return bottom + (top - bottom) / (1 + 10 ** ((middle - x) * hill))

    y = logistic(X, 5, 100, 4, -0.6) + noise(3)
    found = valleys.fit(logistic, X, y, x0={"top": top}, seed=0)
    assert found.params["top"] == pytest.approx(top, abs=4)
    assert sum(one.is_global for one in found.optima) == 1


@pytest.mark.parametrize("seed", [0, 1, 2, 37, 119, 313])
def test_two_solutions_with_one_curve_are_both_listed(seed):
    def dose(t, ka, ke, volume):
        return 100 * ka / volume / (ka - ke) * (np.exp(-ke * t) - np.exp(-ka * t))

    t = np.geomspace(0.25, 24, 12)
    found = valleys.fit(dose, t, dose(t, 1.4, 0.12, 30) + noise(0.02, 12, seed // 4), seed=seed)
    volumes = sorted(one.params["volume"] for one in found.optima if one.is_global)
    assert volumes == pytest.approx([30 * 0.12 / 1.4, 30], rel=0.05)
    assert "Another solution gives the same curve" in found.notes[0]


def test_a_long_call_is_reported_and_left_to_finish(monkeypatch, capfd):
    seconds = 0.3
    monkeypatch.setattr(long_calls, "LONG_SECONDS", seconds)
    monkeypatch.setattr(long_calls, "_watching_in", set())
    table = []

    def with_a_slow_setup(x, a, tau, c):
        while len(table) < 3:
            time.sleep(seconds)
            table.append(len(table))
        return decay(x, a, tau, c)

    found = valleys.fit(with_a_slow_setup, X, Y, x0=[1, 2, 3], seed=0)
    assert (table, found.failures) == ([0, 1, 2], 0)
    assert "with a=1, tau=2, c=3" in capfd.readouterr().err


def test_guesses_for_an_ode_stay_near_its_start():
    rates = []

    def drained(t, k):
        rates.append(abs(k))
        return integrate.odeint(lambda y, _: -k * y, 1.0, t).ravel()

    found = valleys.fit(drained, X, np.exp(-0.4 * X) + noise(0.01, len(X)), x0=[1], seed=0)
    assert found.x == pytest.approx([0.4], abs=0.02)
    assert max(rates) < 300


def test_a_sine_far_from_zero():
    def swing(t, a, f, phase):
        return a * np.cos(2 * np.pi * f * t + phase)

    seconds = np.arange(-100, 100) / 8
    y = swing(seconds, 5, 0.9, 1) + noise(0.3, 200)
    near = valleys.fit(swing, seconds, y, seed=0)
    far = valleys.fit(swing, 1.6e9 + seconds, y, seed=0)
    assert far.fun == pytest.approx(near.fun, rel=1e-3)
    assert far.errors["f"] == pytest.approx(near.errors["f"], rel=0.05)


@pytest.mark.parametrize("origin", [0, 500])
def test_both_edges_of_a_box_are_the_best(origin):
    def box(t, middle, length, depth):
        return -depth * (np.abs(t - middle) < length / 2)

    t = origin + np.linspace(0, 4, 300)
    y = box(t, origin + 2.5, 0.4, 4) + noise(1, 300)
    sums, (first, last) = np.r_[0, y.cumsum()], np.triu_indices(301, 1)
    least = y @ y - np.max((sums[last] - sums[first]) ** 2 / (last - first))
    assert valleys.fit(box, t, y, seed=0).fun == pytest.approx(least)


def test_one_parameter_that_places_several_sharp_peaks():
    def lines(x, spacing, mixing, a, b, c):
        z = ((x - spacing * np.sqrt([[3], [4], [8]])) / 0.15) ** 2
        return np.array([a, b, c]) @ (mixing / (1 + z) + (1 - mixing) * np.exp(-z))

    x = np.linspace(25, 60, 400)
    y = lines(x, 17.3, 0.4, 100, 60, 30) + noise(1, 400)
    assert valleys.fit(lines, x, y, seed=0).params["spacing"] == pytest.approx(17.3, abs=0.01)


def test_a_model_that_waits_or_refuses_at_once_is_not_given_up():
    waits = iter([0, 0, 0, 0.4])

    def waiting(x, a, tau, c):
        time.sleep(next(waits, 0))
        return decay(x, a, tau, c)

    assert not valleys.fit(waiting, X, Y, x0=[3, 2, 1], search="local").failures


def test_a_solver_that_stops_short_has_failed_at_that_point_only():
    found = valleys.fit(
        lambda x, a, tau, c: decay(x, a, tau, c)[: 60 if tau > 0 else 7], X, Y, seed=0
    )
    assert (found.failures > 0, found.params["tau"]) == (True, pytest.approx(2.42, abs=0.01))


@pytest.mark.parametrize("wall", [lambda tau: tau > 2, lambda tau: tau < 3])
def test_a_failure_beside_the_answer_is_shown(wall):
    def walled(x, a, tau, c):
        if wall(tau):
            raise RuntimeError("outside the table")
        return decay(x, a, tau, c)

    assert "RuntimeError: outside the table" in valleys.fit(walled, X, Y, seed=0).notes[0]


@pytest.mark.parametrize("seed", range(4))
def test_a_first_point_that_fails_leads_the_same_way_with_and_without_a_journal(seed, tmp_path):
    def points_tried(journal):
        tried = []

        def residuals(x):
            tried.append(x.item())
            return np.append(x - 0.7, np.sin(3 * x)) * (np.nan if len(tried) == 1 else 1)

        options = {"budget": 12, "batch_size": 2, "seed": seed, "journal": journal}
        valleys.least_squares(residuals, [(-2, 3)], **options)
        return tried

    assert points_tried(None) == points_tried(tmp_path / "run.jsonl")


@pytest.mark.parametrize(("budget", "least"), [(300, 10), (1000, 20)])
def test_guesses_leave_enough_of_a_small_budget_for_the_descents(budget, least):
    def peak(x, a, centre, width, c):
        return a * np.exp(-0.5 * ((x - centre) / width) ** 2) + c

    errors = noise(0.05)
    y = peak(X, 3, 4, 0.6, 1) + errors
    fits = [valleys.fit(peak, X, y, budget=budget, seed=seed) for seed in range(20)]
    assert sum(found.fun <= errors @ errors for found in fits) >= least


@pytest.mark.parametrize("seed", [1, 8, 25, 57, 67])
def test_a_wave_on_unix_times_has_the_frequency_and_error_of_one_on_centred_times(seed):
    def swing(t, a, f, phase):
        return a * np.cos(2 * np.pi * f * t + phase)

    seconds = np.arange(-160, 160) / 8
    truth = [12, 0.62, 0.4]
    y = swing(seconds, *truth) + noise(0.5, len(seconds), seed=5)
    centred, covariance = optimize.curve_fit(swing, seconds, y, truth)
    error = covariance[1, 1] ** 0.5
    found = valleys.fit(swing, 1.7e9 + seconds, y, seed=seed)
    assert found.params["f"] == pytest.approx(centred[1], abs=0.1 * error)
    assert found.errors["f"] == pytest.approx(error, rel=0.02)
