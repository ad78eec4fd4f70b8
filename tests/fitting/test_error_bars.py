"""Errors and bands that follow the residuals."""

import numpy as np
import pytest
from scipy.signal import lfilter

import valleys

T = np.linspace(0, 10, 120)
TRUTH = np.array([10, 2, 0.5])


def decay(t, amplitude, tau, level):
    return amplitude * np.exp(-t / tau) + level


def line(x, level, slope):
    return level + slope * x


CURVE = decay(T, *TRUTH)
NOISES = {
    "white": lambda rng: rng.normal(0, 0.2, 120),
    "correlated": lambda rng: lfilter([1], [1, -0.7], rng.normal(0, 0.14, 170))[50:],
    "proportional": lambda rng: 0.05 * CURVE * rng.normal(size=120),
}


def fit(y, **options):
    return valleys.fit(decay, T, y, x0=TRUTH, search="local", seed=0, **options)


@pytest.mark.parametrize("kind", ["correlated", "proportional"])
def test_errors_cover_where_the_classical_do_not(kind):
    rng = np.random.default_rng(0)
    readings = [CURVE + NOISES[kind](rng) for _ in range(100)]

    def coverage(**options):
        fits = [fit(y, **options) for y in readings]
        held = [np.abs(one.x - TRUTH) < 1.98 * np.sqrt(one.covariance.diagonal()) for one in fits]
        return np.mean(held, axis=0).min()

    assert coverage(covariance="classical") < 0.75 < 0.87 < coverage()


def test_white_noise_keeps_the_classical_errors():
    rng = np.random.default_rng(0)
    readings = [CURVE + NOISES["white"](rng) for _ in range(60)]
    assert sum(fit(y).errors == fit(y, covariance="classical").errors for y in readings) >= 57


def test_the_summary_intervals_and_derive_follow_suit():
    y = CURVE + NOISES["correlated"](np.random.default_rng(0))
    found = fit(y)
    assert (found.x == fit(y, covariance="classical").x).all()
    assert "widened for correlated residuals" in repr(found)
    assert np.ptp(found.intervals()["tau"]) == pytest.approx(3.96 * found.errors["tau"], rel=0.05)
    assert found.derive(lambda tau: tau)[1] == pytest.approx(found.errors["tau"], rel=1e-3)


def test_a_prediction_band_follows_an_uneven_scatter():
    found = fit(CURVE + NOISES["proportional"](np.random.default_rng(0)))
    low, high = found.band(T[[5, -5]], prediction=True)
    assert (high - low) / 2 == pytest.approx(2 * 0.05 * CURVE[[5, -5]], rel=0.4)


def test_a_band_between_bounds_is_finite():
    def drifting(t, amplitude, tau, level, drift):
        return decay(t, amplitude, tau, level) + drift * t

    y = decay(T, 5, 3, -0.2) + np.random.default_rng(1).normal(0, 0.1, 120)
    found = valleys.fit(drifting, T, y, bounds={"level": (0, None), "drift": (0, None)}, seed=0)
    assert found.x[2:].tolist() == [0, 0]
    assert np.isfinite(found.band(T)).all()
    assert found.derive(lambda tau: tau)[1] == pytest.approx(found.errors["tau"], rel=0.02)


def test_errors_in_x_are_in_the_band_and_in_r_squared_and_are_no_pattern():
    rng, true_x = np.random.default_rng(0), np.linspace(0, 10, 400)
    x, y = true_x + rng.normal(0, 0.7, 400), line(true_x, 1, 3) + rng.normal(0, 0.5, 400)
    found = valleys.fit(line, x, y, sigma=0.5, sigma_x=0.7, seed=0)
    low, high = found.band(5.0, prediction=True)
    assert (high - low) / 2 == pytest.approx(1.96 * np.hypot(0.5, 3 * 0.7), rel=0.1)
    assert found.r_squared == pytest.approx(1 - np.mean((y - found.predict(x)) ** 2) / y.var())
    assert not found.notes


def test_a_noisy_group_has_its_own_scatter():
    noise = np.array([[0.02], [0.02], [0.4]]) * np.random.default_rng(0).normal(size=(3, 120))
    plate = valleys.fit_groups(decay, T, CURVE + noise, shared="tau", seed=0)
    assert plate[2].errors["amplitude"] > 2 * plate[0].errors["amplitude"]
    assert "each group's own scatter" in repr(plate)


def test_an_interval_takes_in_a_valley_within_its_level():
    def sine(t, amplitude, frequency, phase):
        return amplitude * np.sin(2 * np.pi * frequency * t + phase)

    t = np.r_[np.linspace(0, 2, 15), np.linspace(60, 62, 15)]
    y = sine(t, 1, 1, 0.5) + np.random.default_rng(0).normal(0, 0.4, 30)
    found = valleys.fit(sine, t, y, bounds={"frequency": (0.5, 1.5)}, seed=0)
    low, high = found.intervals()["frequency"]
    rivals = [one.x[1] for one in found.optima if one.fun < 1.1 * found.fun]
    assert len(rivals) > 1
    assert low < min(rivals) < max(rivals) < high


def test_counts_that_touch_zero_keep_their_error():
    def malus(angle, mean, visibility):
        return mean * (1 + visibility * np.cos(2 * angle))

    angle = np.radians(np.arange(0, 180, 10.0))
    counts = np.rint(malus(angle, 6, 1))
    found = valleys.fit(malus, angle, counts, loss="poisson", seed=0)
    assert 0.02 < found.errors["visibility"] < 0.15


def test_a_count_where_none_can_be_is_named():
    shape = np.array([4, 3, 2, 1, 0, 0.0])
    found = valleys.fit(lambda k, a: a * shape, range(6), [9, 5, 4, 2, 0, 1], loss="poisson")
    assert "no count in row 5" in found.notes[0]


def test_a_value_near_zero_is_not_called_undetermined():
    y = line(T, 0, 2) + np.cos(40 * T) * 0.1
    found = valleys.fit(line, T, y - np.polyfit(T, y, 1)[1] + 1e-5, seed=0)
    assert found.errors["level"] > 100 * abs(found.params["level"])
    assert not any("determine" in note for note in found.notes)


def test_a_plot_takes_its_axes_from_the_data():
    columns = {"temperature": np.random.default_rng(0).normal(size=120), "delay": T[::-1]}
    y = np.exp(-columns["delay"]) * (1 + 0.01 * columns["temperature"])
    found = valleys.fit(lambda x, a, k: a * np.exp(-k * x["delay"]), columns, y, seed=0)
    above, below = found.plot().axes
    assert (above.get_yscale(), below.get_xlabel()) == ("log", "delay")
