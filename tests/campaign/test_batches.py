"""Batches that a lab can use, ranges that change, and a campaign's end."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint
from scipy.spatial.distance import pdist

import valleys

BOX = {"heat": (20, 100), "dose": (0, 4)}


def campaign(measure, count=20):
    rows = valleys.suggest(BOX, None, n=count, seed=0)
    return rows.assign(fun=measure(rows))


def bowl(rows):
    return ((rows["heat"] - 70) / 30) ** 2 + (rows["dose"] - rows["heat"] / 40) ** 2


def test_a_batch_at_a_corner_holds_no_near_copies():
    batch = valleys.suggest(BOX, campaign(lambda rows: rows["heat"] + rows["dose"]), n=8, seed=0)
    assert pdist(batch / [80, 4], "chebyshev").min() >= 0.02
    assert batch.attrs["repeats"] == [None] * 8


def test_a_repeat_is_called_one():
    done = pd.DataFrame({"n": [1, 2], "fun": [3.0, 4.0]})
    batch = valleys.suggest({"n": valleys.Integer(1, 3)}, done, n=3, seed=0)
    assert dict(zip(batch["n"], batch.attrs["repeats"], strict=True)) == {1: 0, 2: 1, 3: None}


@pytest.mark.parametrize(
    ("heat", "rules"),
    [
        ((60, 60), None),
        ((59.5, 60.5), None),
        (valleys.Log(59, 61), None),
        (BOX["heat"], LinearConstraint([1, 0], 60, 60)),
        ((60, 60), LinearConstraint([1, 1], 0, 63)),
    ],
)
def test_earlier_rows_guide_a_batch_in_a_narrowed_range(heat, rules):
    batch = valleys.suggest(BOX | {"heat": heat}, campaign(bowl), n=3, constraints=rules, seed=0)
    assert batch["heat"].between(59, 61).all()
    assert bowl(batch).median() < 0.25


def test_a_spent_budget_is_said(cli, tmp_path):
    done = campaign(bowl, 8)
    with pytest.warns(UserWarning, match="budget of 8 experiments is spent"):
        valleys.suggest(BOX, done, budget=8)
    assert valleys.suggest(BOX, done, n=0).attrs["best"]["row"] == np.argmin(done["fun"])
    (tmp_path / "p.toml").write_text("budget = 8\n[variables]\nheat = [20, 100]\ndose = [0, 4]\n")
    (tmp_path / "runs.csv").write_text(text := done.to_csv(index=False))
    out, _ = cli("suggest", "p.toml", "runs.csv", "-n", 0)
    assert "is spent." in out
    assert "The best is" in out
    assert (tmp_path / "runs.csv").read_text() == text
