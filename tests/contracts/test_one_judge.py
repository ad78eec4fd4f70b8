"""The run, its journal, its report and its kept folder name the same best point."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import valleys

BOX = [(-2, 2)] * 2
DATA = Path(__file__).parents[1] / "data"


def bowl(x):
    return float(((x - 1) ** 2).sum())


def beam(depth, wood):
    stress = {"oak": 300, "pine": 420}[wood] / depth**2
    constraints = {"stress": stress - 250, "height": depth - 2}
    return valleys.Outcome(
        depth * {"oak": 0.75, "pine": 0.5}[wood],
        dict(sorted(constraints.items(), reverse=depth > 1)),
        outputs={"sag": 1 / depth, "grade": f"={wood}", "status": np.int64(2), "peak": np.inf},
    )


BEAM = {"depth": (0.1, 3), "wood": valleys.Choice(["oak", "pine"])}


@pytest.mark.parametrize("tolerance", [None, 1e-7])
def test_an_equality_in_small_units(tmp_path, tolerance):
    found = valleys.minimize(
        lambda x: valleys.Outcome(x.sum(), equalities=[1e-6 * (x @ x - 1)]),
        BOX,
        budget=400,
        seed=0,
        journal=tmp_path / "j",
        equality_tolerance=tolerance,
    )
    lines = (tmp_path / "j").read_text().splitlines(keepends=True)
    (tmp_path / "killed").write_text("".join(lines[:-1]))
    for table in map(valleys.read_journal, (tmp_path / "j", tmp_path / "killed")):
        assert (
            table.fun[table.status == "feasible"].min() == table.attrs["best"]["fun"] == found.fun
        )
    assert found.fun == pytest.approx(-((2.2 if tolerance else 2) ** 0.5), abs=1e-3)


def test_names_and_outputs_reach_the_summary_the_table_and_the_report(cli, tmp_path):
    found = valleys.minimize(beam, BEAM, budget=400, seed=0, journal=tmp_path / "run.jsonl")
    depth = found.params["depth"]
    assert found.outputs == {"sag": 1 / depth, "grade": "=pine", "status": 2, "peak": np.inf}
    assert all(part in str(found) for part in ("stress binds", "height holds", "grade='=pine'"))
    table = valleys.read_journal(tmp_path / "run.jsonl")
    assert [*table.columns[3:9]] == [
        "fun",
        "status",
        "violation",
        "constraint_1",
        "constraint_2",
        "error",
    ]
    assert {*table.columns[9:]} == {"stress", "height", "sag", "grade", "status_", "peak"}
    assert table.height.tolist() == (table.depth - 2).tolist()
    printed = cli("report", "run.jsonl", "--csv", "all.csv", "--html", "run.html")[0]
    assert all(part in printed for part in ("sag = 0.7715", "grade = =pine", "height = -0.7038"))
    assert ",'=pine," in (tmp_path / "all.csv").read_text()
    assert "<td>sag<td>0.7715" in (tmp_path / "run.html").read_text()
    again = valleys.minimize(beam, BEAM, budget=1, seed=0, known=tmp_path / "run.jsonl")
    assert again.outputs == found.outputs


def test_a_vectorized_outcome_has_columns_by_name():
    def rows(x):
        return valleys.Outcome(x.sum(1), {"low": -x - 1}, outputs={"first": x[:, 0], "by": "me"})

    found = valleys.minimize(rows, BOX, vectorized=True, budget=200, seed=0)
    assert found.outputs == {"first": found.x[0], "by": "me"}
    assert "low[1] binds" in str(found)


@pytest.mark.parametrize(
    ("outcome", "cause"),
    [
        (lambda x: valleys.Outcome(1, outputs={"curve": x}), "one number or text"),
        (lambda x: valleys.Outcome(1, outputs=[1]), "whose keys are names"),
        (lambda x: valleys.Outcome(1, {"a" if x[0] > 0 else "b": 1}), "the same names"),
    ],
)
def test_wrong_names_and_outputs_are_named(outcome, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        valleys.minimize(outcome, BOX, budget=50, seed=0)


@pytest.mark.parametrize("flags", [["--workers=2"], ["--workers=2", "--asynchronous"], ["--noisy"]])
def test_the_kept_folder_is_the_answers(cli, tmp_path, flags):
    (tmp_path / "deck").write_text("{a} {b}\n")
    (tmp_path / "sim.awk").write_text(
        r'{ printf "m %.17g\ngap %.17g\nspan %g\n", ($1-1)^2 + ($2-1)^2, 1e-5 * ($1+$2), $1 - $2 }'
    )
    (tmp_path / "rules.py").write_text("def order(a, b):\n    return a - b")
    gap = "high = 1e-5" if "--noisy" in flags else "low = 1e-5, high = 1e-5"
    (tmp_path / "p.toml").write_text(
        'command = ["awk", "-f", "sim.awk", "deck"]\ntemplates = ["deck"]\nkeep = "best"\n'
        'constraints = ["rules.py:order"]\nx0 = [1, 1]\n[variables]\na = [-5, 5]\nb = [-5, 5]\n'
        f'[outputs]\nm = {{ after = "m" }}\ngap = {{ after = "gap", {gap} }}\n'
        'span = { after = "span", record = true }\nabsent = { after = "absent", record = true }'
    )
    flags += ["--budget=90", "--seed=0", "--json", "--journal=j"]
    found = json.loads(cli("minimize", "p.toml", *flags)[0])
    (note,) = (json.loads(p.read_text()) for p in tmp_path.glob("p.runs/*/evaluation.json"))
    assert (
        note["variables"]
        == found["params"]
        == valleys.read_journal(tmp_path / "j").attrs["best"]["params"]
    )
    assert (note["outputs"], [*found["outputs"]]) == (found["outputs"], ["m", "gap", "span"])


def test_the_sample_of_version_3_opens_and_resumes(tmp_path):
    shutil.copy(DATA / "journal-v3.jsonl", path := tmp_path / "run.jsonl")
    table = valleys.read_journal(path)
    assert (len(table), table.evaluation.max(), table.grade[0]) == (31, 30, "=oak")
    calls = []
    found = valleys.minimize(
        lambda **x: calls.append(x) or beam(**x), BEAM, budget=40, journal=path
    )
    assert (len(calls), found.nfev) == (10, 40)
    assert found.fun <= table.attrs["best"]["fun"]


def test_a_gradient_has_its_place_in_the_journal():
    from valleys.journal.format import Evaluation, decode, encode
    from valleys.problem.records import Record

    line = encode(Evaluation(Record(1.0, np.ones(2), gradient=np.array([0.1, np.inf]))))
    assert decode(json.loads(line), 2).record.gradient.tolist() == [0.1, np.inf]


@pytest.mark.parametrize("reports", [False, True])
def test_a_known_point_meets_a_target_only_if_no_outcome_rules_it_out(reports):
    def fun(x):
        return valleys.Outcome(bowl(x), [x.sum() - 1] * reports)

    found = valleys.minimize(fun, BOX, budget=99, seed=0, known=([[1, 1]], [0.0]), target=0.6)
    assert (found.stop, found.x.sum() <= 1, found.nfev > 1) == ("target", reports, reports)


def test_known_points_are_in_the_journal_once(tmp_path):
    for known in (([[1, 1]], [0.0]), ([[1, 1]], [0.0]), None):
        found = valleys.minimize(bowl, BOX, budget=5, seed=0, known=known, journal=tmp_path / "j")
        table = valleys.read_journal(tmp_path / "j")
        assert (found.fun, table.attrs["best"]["evaluation"], len(table)) == (0, 0, 6)


def test_vast_values_are_ranked_under_constraints():
    seen = []
    found = valleys.minimize(
        lambda x: seen.append(1e200 * (1 + bowl(x))) or seen[-1],
        BOX,
        budget=400,
        seed=0,
        constraints=lambda x: -1,
    )
    assert found.fun == min(seen) == found.history[-1, 1] == pytest.approx(1e200, rel=1e-3)
    assert all(1e200 <= optimum.fun < 1e202 for optimum in found.optima)


@pytest.mark.parametrize("workers", [None, map])
def test_a_fit_that_is_nan_everywhere_keeps_its_budget(workers):
    calls = []
    valleys.least_squares(lambda x: calls.append(x) or x * np.nan, BOX, budget=7, workers=workers)
    assert len(calls) == 7


def test_a_run_ends_when_fewer_cells_are_feasible_than_the_budget_allows():
    box = [valleys.Integer(0, 1), *[valleys.Choice(list("abcd"))] * 2]
    rule = LinearConstraint([[2, 1, 1]], 7, np.inf)
    found = valleys.minimize(lambda x: x @ x, box, budget=7, seed=0, constraints=rule)
    assert (found.fun, found.nfev) == (14, 7)


@pytest.mark.parametrize("constraints", [None, lambda n: n - 8])
def test_a_fit_of_whole_numbers_only(constraints):
    t, bounds = np.arange(1, 9.0), {"n": valleys.Integer(1, 9)}
    found = valleys.fit(lambda t, n: t**n, t, t**3, bounds=bounds, constraints=constraints, seed=0)
    assert (found.params, found.stop, found.notes) == ({"n": 3}, "exhausted", [])


@pytest.mark.parametrize("gap", [1, np.inf])
def test_find_optima_survives_a_sample_that_fails_whole(gap):
    assert not valleys.find_optima(lambda x: np.nan, BOX, budget=500, gap=gap, seed=0).success
