"""Starts and earlier evaluations go by name, and may come from a journal."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import valleys

BOX = {"a": (0, 1), "b": (0, 1), "n": valleys.Choice([1, 2, 3, 4], ordered=True)}
ROW = {"n": 2, "note": "best", "b": 0.8, "a": 0.2}


def bowl(a, b, n):
    return (a - 0.2) ** 2 + (b - 0.8) ** 2 + (n - 2) ** 2


@pytest.mark.parametrize(
    "points", [pd.DataFrame([ROW]), pl.DataFrame([ROW]), pd.Series(ROW), [pd.Series(ROW)]]
)
def test_points_go_by_name_and_options_by_value(points):
    right = {"a": 0.2, "b": 0.8, "n": 2}
    assert valleys.minimize(bowl, BOX, x0=points, budget=1).params == right
    assert valleys.minimize(bowl, BOX, known=(points, [0]), budget=1).params == right
    optimizer = valleys.Optimizer(BOX, budget=9)
    optimizer.tell(points, [0])
    assert optimizer.result.params == right


def test_a_table_with_other_names_is_refused_or_warned_of():
    with pytest.raises(ValueError, match="x0 has no 'b'"):
        valleys.minimize(bowl, BOX, x0=pd.DataFrame([{"a": 0, "B": 0, "n": 1}]))
    with pytest.warns(UserWarning, match="in that order"):
        found = valleys.minimize(
            bowl, BOX, x0=pd.DataFrame([[0, 1, 2]], columns=[*"uvw"]), budget=1
        )
    assert found.x.tolist() == [0, 1, 2]


@pytest.mark.parametrize("form", ["journal", "pandas", "polars", "csv"])
def test_a_run_goes_on_with_other_bounds(tmp_path, form):
    def limited(a, b, n):
        return valleys.Outcome(bowl(a, b, n), [a + b - 0.9]) if a < 0.9 else np.nan

    first = valleys.minimize(limited, BOX, budget=70, seed=0, journal=tmp_path / "run.jsonl")
    (table := valleys.read_journal(tmp_path / "run.jsonl")).to_csv(tmp_path / "run.csv")
    forms = {"journal": tmp_path / "run.jsonl", "pandas": table, "csv": str(tmp_path / "run.csv")}
    known = forms.get(form, pl.DataFrame(table.to_dict("list")))
    other = {"b": (0.5, 2), "n": valleys.Choice([5, 2]), "a": (0, 0.5)}
    outside = (~((table.b >= 0.5) & (table.n == 2) & (table.a <= 0.5))).sum()
    with pytest.warns(UserWarning, match=f"{outside} of 70 points are outside"):
        second = valleys.minimize(limited, other, known=known, budget=1, seed=0)
    assert (second.params, second.fun, second.nfev) == (first.params, first.fun, 1)
    assert table.fun.min() < second.fun  # the infeasible points stayed so


def test_a_journal_of_other_variables_is_refused(tmp_path):
    valleys.minimize(bowl, BOX, budget=5, journal=(path := tmp_path / "run.jsonl"))
    with pytest.raises(ValueError, match="also varies 'n'"):
        valleys.minimize(bowl, {"a": (0, 1), "b": (0, 1)}, known=path)
    with pytest.raises(ValueError, match="no column 'c'"):
        valleys.minimize(bowl, BOX | {"c": (0, 1)}, known=path)
