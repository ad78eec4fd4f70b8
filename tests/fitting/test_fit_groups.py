"""`fit_groups` and `valleys fit --by`."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import valleys

X = np.linspace(0, 10, 40)
RNG = np.random.default_rng(0)


def peak(x, a, m, s):
    return a * np.exp(-(((x - m) / s) ** 2))


PLACES = [2, 2.2, 2.1, 8, 2, 5, 8.5, 2.3, 1, 9, 2, 2.2]
Y = np.array([peak(X, 3 + k / 4, m, 0.6) for k, m in enumerate(PLACES)]) + RNG.normal(
    0, 0.1, (12, 40)
)


def test_each_group_gets_what_a_fit_of_its_own_would():
    plate = valleys.fit_groups(peak, X, Y, seed=0)
    for k in (3, 5, 11):
        alone = valleys.fit(peak, X, Y[k], seed=0)
        assert plate[k].x == pytest.approx(alone.x, rel=1e-4)
        assert plate[k].errors == pytest.approx(alone.errors, rel=1e-3)
    assert plate.table()["m"].tolist() == pytest.approx(PLACES, abs=0.05)
    assert plate.fun == pytest.approx(plate.table()["fun"].sum())
    assert plate[1].nfev < 150  # A pilot's answer was a good start.
    with ThreadPoolExecutor(2) as threads:
        for workers in (2, threads):
            again = valleys.fit_groups(
                lambda x, a, m, s: peak(x, a, m, s), X, Y, seed=0, workers=workers
            )
            assert again.table().equals(plate.table())


@pytest.mark.parametrize("shared", [(), ["s"]])
def test_one_bad_group_spoils_no_other(shared):
    def touchy(x, a, m, s):
        if len(x) == 7:
            raise KeyError("no such well")
        return peak(x, a, m, s)

    rows = [np.full(40, np.nan), Y[0], Y[1][:7], Y[1][:30], Y[2]]
    plate = valleys.fit_groups(touchy, [X[: len(y)] for y in rows], rows, shared=shared, seed=0)
    table = plate.table()
    assert table["success"].tolist() == [False, True, False, True, True]
    assert ("y is nan in row 0" in table["notes"][0], "no such well" in table["notes"][2]) == (
        True,
        True,
    )
    assert table["m"][3] == pytest.approx(2.2, abs=0.05)
    assert "3 of 5 groups" in repr(pickle.loads(pickle.dumps(plate)))
    assert json.loads(json.dumps(plate.to_dict()))["groups"][0]["params"]["a"] is None
    assert len(plate.plot().axes[0].lines) == 6


def test_shared_parameters_have_the_errors_of_one_large_fit():
    sizes = [40, 25, 33, 40]
    x, y = (
        np.concatenate([X[:n] for n in sizes]),
        np.concatenate([Y[k, :n] for k, n in zip((0, 1, 5, 3), sizes, strict=True)]),
    )
    which = np.repeat(range(4), sizes)
    plate = valleys.fit_groups(peak, x, y, by=np.array([*"ABCD"])[which], shared=["s"], seed=0)

    def whole(x, s, *own):
        return peak(x, *np.reshape(own, (4, 2))[which].T, s)

    best, covariance = optimize.curve_fit(whole, x, y, [0.6, 3, 2, 3, 2, 4, 5, 4, 8])
    assert plate["C"].x == pytest.approx(best[[5, 6, 0]], rel=1e-4)
    assert plate["C"].covariance == pytest.approx(
        covariance[np.ix_([5, 6, 0], [5, 6, 0])], 0.01, 1e-9
    )
    assert plate["C"].dof == len(x) - 9
    low, high = plate["A"].intervals()["s"]
    assert (high - low) / 2 == pytest.approx(1.98 * covariance[0, 0] ** 0.5, rel=0.02)


def test_an_image_of_counts_a_table_and_other_options():
    def decay(t, a, tau):
        return a * np.exp(-t / tau)

    image = RNG.poisson(decay(X, 50, np.arange(2.0, 8).reshape(2, 3, 1)))
    pixels = valleys.fit_groups(decay, X, image, loss="poisson", seed=0)
    assert pixels[1, 2].x == pytest.approx(
        valleys.fit(decay, X, image[1, 2], loss="poisson").x, 1e-4
    )
    wells = pd.DataFrame(Y[:4], index=[*"wxyz"])
    options = {"constraints": lambda a, m, s: a - 3.1, "sigma": 0.1, "budget": 3000, "seed": 0}
    assert valleys.fit_groups(peak, X, wells, **options)["z"].params["a"] == pytest.approx(3.1)
    late = valleys.fit_groups(peak, X, Y, time_limit=1e-9)
    assert "time was up" in late[5].message


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"shared": ["width"]}, "unknown parameter 'width'"),
        ({"by": [1, 2]}, "by has 2 labels"),
        ({"by": "well"}, "give the labels themselves"),
        ({"journal": __file__}, "need a folder"),
        ({"sigma": -1}, "sigma is -1"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        valleys.fit_groups(peak, X, Y, **options)


def test_the_command(cli, tmp_path):
    table = pd.DataFrame(
        {"well": np.repeat(["A1", "=B2", "C3"], 40), "t": np.tile(X, 3), "v": Y[:3].ravel()}
    )
    table.loc[90, "v"] = np.nan
    table.to_csv(tmp_path / "plate.csv", index=False)
    call = "fit", "plate.csv", "v ~ a * exp(-((t - m) / s)^2)", "--seed", "0"
    flags = "--by", "well", "--shared", "s", "--intervals", "--csv", "out.csv", "--json"
    groups = json.loads(cli(*call, *flags, code=1)[0])["groups"]
    out = pd.read_csv(tmp_path / "out.csv")
    assert out["well"].tolist() == ["A1", "'=B2", "C3"]
    assert [out["m_low"][1], out["m_high"][1]] == pytest.approx(groups[1]["intervals"]["m"])
    assert (out["s"][0] == out["s"][1], "line 92" in out["notes"][2]) == (True, True)
    assert "needs groups" in cli(*call, "--shared", "s", code=2)[1]
    assert "same file" in cli(*call, "--csv", "plate.csv", code=2)[1]
    flags = "--nan-policy=omit", "--sigma", "0.1", "--sigma-x", "0.05", "--intervals"
    assert "95 % intervals" in cli(*call, *flags, "--local", "--start", "a=3,m=2,s=1")[0]


def test_each_group_pays_its_share_of_a_shared_parameter():
    x, noise = np.arange(10.0), np.random.default_rng(0).normal(size=(4, 10))
    plate = valleys.fit_groups(lambda x, a, b: a + b * x, x, 2 * x + noise, shared="b", seed=0)
    for one in plate.values():
        assert one.redchi == pytest.approx(one.fun / (10 - 1.25))
        assert one.aic == pytest.approx(10 * np.log(one.fun / 10) + 2 * 1.25)


def on_a_level(x, level, a, m, s):
    return level + peak(x, a, m, s)


@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_a_mixed_plate_is_fitted_as_its_groups_are_alone(seed):
    rng = np.random.default_rng(seed)
    heights = rng.choice([20, 5, 0.7, -3], 7)
    curves = [on_a_level(X, 1, a, rng.uniform(1, 9), rng.uniform(0.4, 1)) for a in heights]
    curves = np.array([*curves, np.ones(len(X))]) + rng.normal(0, 0.1, (8, len(X)))
    plate = valleys.fit_groups(on_a_level, X, curves, seed=0)
    for label, y in enumerate(curves):
        alone = valleys.fit(on_a_level, X, y, seed=0)
        assert plate[label].x == pytest.approx(alone.x, rel=1e-4, abs=1e-6)
        assert plate[label].notes == alone.notes


def test_terms_have_one_order_in_all_groups():
    def decays(t, a, fast, b, slow):
        return a * np.exp(-t / fast) + b * np.exp(-t / slow)

    y = np.array([decays(X, a, 0.5, 8 - a, 4) for a in range(1, 8)]) + RNG.normal(0, 0.01, (7, 40))
    table = valleys.fit_groups(decays, X, y, seed=0).table()
    assert (table["fast"] < table["slow"]).all()


@pytest.mark.parametrize("seed", [0, 14, 38])
def test_lines_that_lie_far_from_the_pilots_have_positive_widths_and_one_order(seed):
    def lines(x, a1, m1, s1, a2, m2, s2):
        return peak(x, a1, m1, s1) + peak(x, a2, m2, s2)

    x = np.linspace(0, 100, 150)
    rng = np.random.default_rng(seed)
    truths = rng.uniform([3, 20, 2.9, 3, 60, 2.9], [6, 40, 3.1, 6, 80, 3.1], (24, 6))
    y = np.array([lines(x, *truth) for truth in truths]) + rng.normal(0, 0.1, (24, 150))
    plate = valleys.fit_groups(lines, x, y, seed=seed)
    assert np.array([one.x for one in plate.values()]) == pytest.approx(truths, abs=0.5)


def test_shared_parameters_that_no_curve_determines_alone():
    def rate(x, vmax, km, ki):
        substrate, inhibitor = x
        return vmax * substrate / (km * (1 + inhibitor / ki) + substrate)

    x = np.array([np.tile(np.geomspace(1, 200, 8), 4), np.repeat([0, 5, 20, 80], 8)])
    y = rate(x, 30, 12, 7) + RNG.normal(0, 0.3, 32)
    plate = valleys.fit_groups(rate, x, y, by=x[1], shared=["km", "ki"], seed=0)
    assert plate.fun <= np.sum((y - rate(x, 30, 12, 7)) ** 2)
    assert plate[0].params["ki"] == pytest.approx(7, rel=0.15)


def absorbed(t, ka, ke, volume):
    return 100 * ka / volume / (ka - ke) * (np.exp(-ke * t) - np.exp(-ka * t))


def two_sines(t, a, f, p, b, g, q):
    return a * np.sin(f * t + p) + b * np.sin(g * t + q)


def hill(dose, bottom, top, ec50, slope):
    return bottom + (top - bottom) / (1 + (ec50 / dose) ** slope)


# A model, its x, the ranges of its parameters, the shared ones, and the noise.
MIRRORED = {
    absorbed: (np.geomspace(0.25, 24, 12), [0.8, 0.05, 15], [3, 0.3, 50], [1], 0.08),
    two_sines: (np.linspace(0, 20, 200), [1, 3, -3, 1, 1, -3], [3, 5, 3, 3, 2, 3], [1], 0.6),
    hill: (np.geomspace(1e-3, 100, 12), [0, 20, 0.01, 0.6], [10, 100, 10, 3], [0, 1], 6),
}


@pytest.mark.parametrize(("model", "seed"), [(absorbed, 2), (two_sines, 1), (hill, 4)])
def test_a_shared_fit_does_not_end_in_a_mirror_image(model, seed):
    x, low, high, shared, noise = MIRRORED[model]
    rng = np.random.default_rng(seed)
    truths = rng.uniform(low, high, (6, len(low)))
    truths[:, shared] = truths[0, shared]
    y = np.array([model(x, *truth) for truth in truths]) + rng.normal(0, noise, (6, len(x)))
    names = [model.__code__.co_varnames[1 + axis] for axis in shared]
    plate = valleys.fit_groups(model, x, y, shared=names, seed=seed)
    assert plate[0].x[shared] == pytest.approx(truths[0, shared], rel=0.1)


def test_a_group_that_fails_leaves_the_others_and_the_plate_unsuccessful():
    def fragile(x, a, m, s):
        if x[0] > 50:
            raise KeyError("no calibration")
        return peak(x, a, m, s)

    plate = valleys.fit_groups(fragile, [X, X + 100, X], Y[:3], seed=0)
    assert [one.success for one in plate.values()] == [True, False, True]
    assert not plate.success
    assert "no calibration" in plate[1].message


def test_groups_keep_their_units():
    units = pytest.importorskip("pint").UnitRegistry()
    plain = valleys.fit(peak, X, Y[0], sigma=0.1, absolute_sigma=True, seed=0)
    for sigma in (100 * units.mV, np.full((2, 40), 100) * units.mV):
        options = {"sigma": sigma, "absolute_sigma": True, "seed": 0}
        plate = valleys.fit_groups(peak, X, Y[:2] * units.V, **options)
        assert plate[0].errors == pytest.approx(plain.errors, rel=1e-3)


def test_a_shared_parameter_costs_the_log_of_all_points():
    options = {"sigma": 0.1, "absolute_sigma": True, "shared": "s", "seed": 0}
    plate = valleys.fit_groups(peak, X, Y[:3], **options)
    penalty = sum(one.bic for one in plate.values()) - plate.fun
    assert penalty == pytest.approx(6 * np.log(40) + np.log(120))


def test_labels_stay_text_and_inside_the_picture():
    labels = ["_blank", "$5 a well", "\x1b[2Jcontrol", *(f"knockout, {k} µM drug" for k in (1, 2))]
    plate = valleys.fit_groups(peak, X, pd.DataFrame(Y[:5], labels), seed=0)
    figure = plate.plot()
    figure.draw_without_rendering()
    legend = figure.axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()][:2] == labels[:2]
    assert figure.bbox.contains(*legend.get_window_extent().max)
    assert "\x1b" not in repr(plate)


def test_many_groups_get_a_panel_each():
    figure = valleys.fit_groups(peak, X, Y, seed=0).plot()
    assert [axes.get_title() for axes in figure.axes if axes.get_visible()] == [
        *map(str, range(12))
    ]
