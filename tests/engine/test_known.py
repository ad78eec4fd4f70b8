"""Starts and earlier evaluations go by name, and may come from a journal."""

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


def test_a_table_with_other_names_is_refused():
    with pytest.raises(ValueError, match="x0 has no 'b'"):
        valleys.minimize(bowl, BOX, x0=pd.DataFrame([{"a": 0, "c": 0, "n": 1}]))
    with pytest.raises(ValueError, match="give a plain array"):
        valleys.minimize(bowl, BOX, x0=pd.DataFrame([[0, 1, 2]], columns=[*"uvw"]))


def test_a_journal_of_other_variables_is_refused(tmp_path):
    valleys.minimize(bowl, BOX, budget=5, journal=(path := tmp_path / "run.jsonl"))
    with pytest.raises(ValueError, match="also varies 'n'"):
        valleys.minimize(bowl, {"a": (0, 1), "b": (0, 1)}, known=path)
    with pytest.raises(ValueError, match="no column 'c'"):
        valleys.minimize(bowl, BOX | {"c": (0, 1)}, known=path)
