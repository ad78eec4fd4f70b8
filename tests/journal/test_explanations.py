"""What a report says of limits and of influence, and whether its labels can be read."""

import itertools

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import valleys
from valleys.journal.page import variables_figure
from valleys.journal.report import Summary
from valleys.journal.table import JournalTable


def summary_of(tmp_path, fun, bounds, **options):
    valleys.minimize(fun, bounds, journal=tmp_path / "run.jsonl", seed=0, **options)
    return Summary(JournalTable(tmp_path / "run.jsonl"))


def test_outputs_stand_beside_their_limits_and_each_constraint_has_its_count(tmp_path):
    def amplifier(x):
        gain, power = 40 * x[0], 1e-3 * x.sum()
        limits = {
            "gain.low": 20.1 - gain,
            "gain.high": gain - 30,
            "power": power - 8e-4,
            "other": x[1] - 2,
        }
        return valleys.Outcome(-x[1], limits, outputs={"gain": gain, "power": power})

    summary = summary_of(tmp_path, amplifier, [(0, 1)] * 2, budget=400, method="laf")
    table, text = valleys.read_journal(tmp_path / "run.jsonl"), str(summary)
    fails = np.array(
        [table["gain"] < 20.1, table["gain"] > 30, table["power"] > 8e-4, table["x1"] > 2]
    )
    assert [one["ruled_out"] for one in summary.constraints] == fails.sum(axis=1).tolist()
    assert [one["alone"] for one in summary.constraints] == (fails & (fails.sum(axis=0) == 1)).sum(
        axis=1
    ).tolist()
    assert "(at least 20.1; at most 30)" in text and "× power at most 0.0008" in text


def ishigami(x):
    return np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])


@pytest.mark.parametrize(
    ("fun", "bounds", "shares"),
    [
        (ishigami, [(-np.pi, np.pi)] * 4, [0.558, 0.442, 0.244, 0]),
        (lambda x: x @ [1, 3, 0, 2], [(0, 1)] * 4, np.square([1, 3, 0, 2]) / 14),
        (
            lambda x: np.log10(x[0]) + 2.0 * (x[1] == 1),
            [valleys.Log(1, 1e3), valleys.Choice(range(4)), (0, 1)],
            [0.5, 0.5, 0],
        ),
    ],
)
def test_the_shares_are_the_known_total_indices(tmp_path, fun, bounds, shares):
    found = summary_of(tmp_path, fun, bounds, budget=1500).influence.shares
    assert [found[f"x{k}"] for k in range(len(shares))] == pytest.approx(shares, abs=0.1)


@pytest.mark.parametrize(
    ("fun", "options", "why"),
    [
        (ishigami, {"budget": 12}, "from 11 distinct points"),
        (lambda x: np.sin(1e6 * x.sum()), {"budget": 80, "method": "laf"}, "explains only"),
        (
            ishigami,
            {"budget": 60, "x0": np.random.default_rng(0).uniform(1, 1.05, (60, 3))},
            "too little of x0's range",
        ),
    ],
)
def test_it_says_when_it_cannot_tell(tmp_path, fun, options, why):
    found = summary_of(tmp_path, fun, [(-np.pi, np.pi)] * 3, **options).influence
    assert why in found.remark and not found.shares


@pytest.mark.parametrize("budget", [60, 200, 1000])
def test_a_search_that_crowds_one_face_gives_the_true_shares_or_none(tmp_path, budget):
    bounds = {"load": valleys.Log(100, 1e4), "bias": (10, 900), "stages": (1, 6)}
    summary = summary_of(
        tmp_path, lambda load, bias, stages: stages / (load + bias), bounds, budget=budget
    )
    true = pytest.approx({"load": 0.75, "bias": 0.35, "stages": 0.24}, abs=0.12)
    assert summary.influence.shares == true or (budget < 1000 and not summary.influence.shares)


def test_no_labels_overlap(tmp_path):
    bounds = {
        f"{n} options": valleys.Choice([f"transistor model {k}" for k in range(n)])
        for n in (3, 17, 90)
    }
    bounds |= {
        "a very long name " * 5: valleys.Log(2, 9),
        "b": valleys.Log(1e-12, 1e3),
        "c": (-123456.7, -123456.1),
    }
    figure = variables_figure(summary_of(tmp_path, lambda **given: given["b"], bounds, budget=12))
    FigureCanvasAgg(figure).draw()
    texts = []
    for axes in figure.axes:
        low, high = axes.get_xlim()
        ticks = axes.get_xticklabels(which="both")
        texts += [
            axes.xaxis.label,
            *(t for t in ticks if t.get_text() and low <= t.get_position()[0] <= high),
        ]
    assert len(texts) > 60
    for a, b in itertools.combinations(texts, 2):
        assert not a.get_window_extent().overlaps(b.get_window_extent()), (a, b)
