"""`suggest`, on a DataFrame and on a sheet."""

import csv
import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from conftest import CommandLine
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import valleys
from valleys.files.sheet import Sheet

BOUNDS = {
    "temp": (40, 120),
    "dose": valleys.Log(0.1, 10),
    "base": valleys.Choice(["none", "KOH", "=x"]),
}
PROBLEM = """maximize = true
seed = 0
[variables]
temp = { low = 40, high = 120, step = 0.5 }
base = { choice = ["none", "Kö", "=x"] }
[outputs]
yield = {}
purity = { low = 95 }
"""


def loss(table):
    return (
        ((table["temp"] - 88) / 20) ** 2 + np.log(table["dose"] / 2) ** 2 + (table["base"] != "KOH")
    )


def test_a_campaign_finds_the_optimum_and_expects_what_it_then_gets():
    table = None
    for _ in range(8):
        new = valleys.suggest(BOUNDS, table, 4, budget=32, seed=0)
        table = pd.concat([table, new.assign(fun=loss(new))], ignore_index=True)
    assert table["fun"].min() < 0.01 and not table[[*BOUNDS]].duplicated().any()
    assert new.attrs["best"]["row"] == table["fun"][:28].idxmin()
    assert np.median(abs(loss(new) - [one["fun"] for one in new.attrs["expected"]])) < 0.1
    assert (table["temp"].round(2) == table["temp"]).all()
    assert all(float(f"{dose:.3g}") == dose for dose in table["dose"])


@settings(max_examples=12)
@given(
    st.lists(
        st.tuples(st.integers(-1, 4), st.sampled_from([None, "failed", 1.0, 2.5, 7])), max_size=7
    ),
    st.integers(1, 5),
)
def test_there_are_always_n_rows_and_a_pending_one_comes_last(rows, n):
    table = pd.DataFrame(rows, columns=["k", "fun"], dtype=object)
    found = valleys.suggest({"k": valleys.Integer(0, 3)}, table, n, seed=1)["k"].tolist()
    fresh = set(range(4)) - {k for k, _ in rows}
    idle = set(range(4)) - {k for k, fun in rows if fun is None}
    assert len(found) == n and set(found) <= set(range(4))
    assert len(set(found) & fresh) == min(n, len(fresh))
    assert len(set(found) & idle) == min(n, len(idle))


def test_rounded_suggestions_keep_the_constraints():
    bounds, table = dict.fromkeys("abc", (0, 100)), None
    rules = [LinearConstraint([1, 1, 1], 100, 100), lambda a, b, c: a * b - 400]
    for _ in range(3):
        new = valleys.suggest(bounds, table, 4, constraints=rules, seed=0)
        table = pd.concat([table, new.assign(fun=(new["a"] - 30) ** 2 + (new["b"] - 30) ** 2)])
    assert (
        np.allclose(table[[*"abc"]].sum(axis=1), 100, 0, 1e-9)
        and (table["a"] * table["b"] <= 400).all()
    )
    narrow = valleys.suggest(bounds, None, 2, constraints=lambda a, b, c: a + b + c - 1.5, seed=0)
    assert (narrow.sum(axis=1) <= 1.5).all() and not narrow.duplicated().any()
    with pytest.raises(ValueError, match="rule out every setting"):
        valleys.suggest({"a": valleys.Integer(0, 1)}, None, constraints=lambda a: 1.0)


def test_a_row_outside_the_bounds_is_not_the_best_and_bad_cells_are_named():
    table = pd.DataFrame(
        {"temp": [30, 50, 60], "dose": 1, "base": ["KOH", "KOH", "KHO"], "fun": [0, 1, -1]}
    )
    with pytest.warns(UserWarning, match="row 2 is left out, since base has none of"):
        assert valleys.suggest(BOUNDS, table, seed=0).attrs["best"]["row"] == 1
    with pytest.raises(ValueError, match=r"'ca\. 3' under 'fun'"):
        valleys.suggest(BOUNDS, table.assign(fun="ca. 3"))
    with pytest.raises(ValueError, match="no column 'fun'"):
        valleys.suggest(BOUNDS, table.rename(columns={"fun": "cost"}))


ROWS = [
    ["Trials of May"],
    ["who", "Base", "purity", "Temp (°C)", "yield", "notes"],
    ["", "", "%", "°C", "%", ""],
    ["a", "none", "99.1", "41.3", "12.5", "hot; twice\nas long"],
    ["b", "kö", "96.5", "80", "61.25", ""],
    ["b", "kö", "96.1", "80", "60.5", "again"],
    ["c", "Kö", "90", "110", "99.5", ""],
    ["c", "'=x", "", "100", "FAILED: boiled", ""],
    ["d", "none", "", "70.5", "", ""],
    ["Mean", "", "95.4", "80.3", "58.4", ""],
]


@pytest.mark.parametrize(
    ("delimiter", "decimal", "encoding", "ending"),
    [
        (",", ".", "utf-8", "\n"),
        (";", ",", "cp1252", "\r\n"),
        ("\t", ",", "utf-16", "\r\n"),
        (",", ",", "utf-8-sig", "\r\n"),
    ],
)
def test_a_sheet_keeps_its_bytes_and_its_manner(
    cli, tmp_path, delimiter, decimal, encoding, ending
):
    writer = csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator=ending)
    writer.writerows([cell.replace(".", decimal) for cell in row] for row in ROWS)
    (sheet := tmp_path / "runs.csv").write_bytes(
        before := text.getvalue().rstrip().encode(encoding)
    )
    (tmp_path / "p.toml").write_text(PROBLEM, "utf-8")
    out, _ = cli("suggest", "p.toml", "runs.csv", "-n", 6)
    assert (
        "4 with a result, 1 pending, 1 failed" in out and f"yield = 61{decimal}25, on line 6" in out
    )
    after = sheet.read_bytes()
    assert after.startswith(before) and after.decode(encoding).count(ending) >= len(ROWS) + 6
    added = list(csv.reader(io.StringIO(after.decode(encoding), None), delimiter=delimiter))[
        len(ROWS) :
    ]
    assert len({tuple(row) for row in added}) == 6
    for who, base, purity, temp, *rest in added:
        assert base in ("none", "Kö", "'=x") and not any([who, purity, *rest]) and len(rest) == 2
        assert float(temp.replace(decimal, ".")) % 0.5 == 0 and set(temp) <= {
            *"0123456789",
            decimal,
        }


def test_a_sheet_is_created_and_a_workbook_left_alone(cli, tmp_path):
    (tmp_path / "p.toml").write_text('x0 = { temp = 77, base = "none" }\n' + PROBLEM, "utf-8")
    cli("suggest", "p.toml", "runs.csv", "-n", 2)
    assert "2 pending" in cli("suggest", "p.toml", "runs.csv")[0]
    table = pd.read_csv(tmp_path / "runs.csv")
    assert (
        [*table] == ["temp", "base", "yield", "purity"]
        and len(table) == 3
        and table["temp"][0] == 77
    )
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    book.save(path := tmp_path / "runs.xlsx")
    before, out = path.read_bytes(), cli("suggest", "p.toml", "runs.xlsx", "-n", 2)[0]
    assert path.read_bytes() == before and [line.count("\t") for line in out.splitlines()[-3:]] == [
        0,
        5,
        5,
    ]


def test_neither_an_interruption_nor_a_save_meanwhile_damages_a_sheet(tmp_path, monkeypatch):
    (path := tmp_path / "runs.csv").write_text("a,fun\n1,2\n")
    sheet = Sheet(path, ["a", "fun"])
    path.write_text("a,fun\n1,3\n")
    with pytest.raises(ValueError, match="changed meanwhile"):
        sheet.append("2,\n")

    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("os.fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        Sheet(path, ["a", "fun"]).append("2,\n")
    assert path.read_text() == "a,fun\n1,3\n" and [*tmp_path.iterdir()] == [path]


OPTIONS = ["Total", "std", "#1", "#2", "none", "n/a", "1", "2 mM", "=x", "a, b", "%w", "mean", "-"]


@settings(max_examples=10)
@given(st.lists(st.sampled_from(OPTIONS), min_size=2, max_size=4, unique=True))
def test_what_it_has_written_it_reads_back(tmp_path_factory, options):
    folder = tmp_path_factory.mktemp("sheet")
    (folder / "p.toml").write_text(
        f"seed = 0\n[variables]\nkind = {{ choice = {json.dumps(options)} }}\n"
        "dose = { low = 1, high = 2, integer = true }\n"
    )
    sheet = folder / "s.csv"
    for _ in options:  # a row that was not read back as pending would be suggested again
        CommandLine(folder)("suggest", "p.toml", "s.csv", "-n", "2")
    rows = list(csv.reader(sheet.read_text(encoding="utf-8-sig").splitlines()))[1:]
    assert len({tuple(row[:2]) for row in rows}) == len(rows) == 2 * len(options)
