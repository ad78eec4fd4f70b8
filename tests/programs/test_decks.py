import json
import shutil
import sys
from pathlib import Path

import pytest

from valleys.cli.problems import load_problem
from valleys.programs.command import CommandError
from valleys.programs.templates import Templates

SOLVER = """
import json, sys
deck = dict(line.split(" = ") for line in open("deck.in").read().splitlines())
depth, wood = float(deck["depth"]), deck["wood"]
if not 0.9 < depth < 2.2:
    sys.exit(f"the mesh is tangled at {depth}")
print("Total mass 99")
print("Total mass (kg/m3):", f"{depth * len(wood):.12E}".replace("E", "D"))
json.dump({"peak": {"stress": 300 / depth}}, open("out.json", "w"))
print("end", 0.5)
"""
PROBLEM = f"""
command = [{json.dumps(sys.executable)}, "-S", "solver.py"]
templates = ["deck.in"]
on_error = "skip"
seed = 0
x0 = {{ depth = 2, wood = "$(pine); x" }}
[variables]
depth = [0.1, 3]
wood = {{ choice = ["=oak", "$(pine); x"] }}
[outputs]
mass = {{ after = "Total mass" }}
stress = {{ file = "out.json", key = "peak.stress", high = 250 }}
drift = {{ column = 2, low = -1, high = 1 }}
"""


def case(folder, text=PROBLEM, deck="depth = {depth}\nwood = {wood}\n"):
    for name, content in {"solver.py": SOLVER, "deck.in": deck, "beam.toml": text}.items():
        (folder / name).write_text(content)
    return str(folder / "beam.toml")


def kept(folder):
    paths = sorted((folder / "beam.runs").glob("*/evaluation.json"))
    return {path.parent.name: json.loads(path.read_text()) for path in paths}


def test_a_design_is_found_kept_and_reported(cli, tmp_path):
    flags = "--budget", "80", "--workers", "2", "--journal", "run.jsonl", "--json"
    result = json.loads(cli("minimize", case(tmp_path, 'keep = "best"' + PROBLEM), *flags)[0])
    assert result["params"] == {"depth": pytest.approx(1.2, rel=1e-3), "wood": "=oak"}
    ((name, note),) = kept(tmp_path).items()
    assert note["variables"] == result["params"]
    assert "wood = =oak" in (tmp_path / "beam.runs" / name / "deck.in").read_text()
    report = json.loads(cli("report", "run.jsonl", "--json", "--csv", "all.csv")[0])
    assert (report["best"]["params"], report["failed"]) == (result["params"], result["failures"])
    assert len(report["failures"]) == 1
    assert "1,2.0,$(pine); x,20.0" in (tmp_path / "all.csv").read_text()  # x0 came first
    again = cli("minimize", "beam.toml", "--known", "all.csv", "--budget", "1", "--json")[0]
    assert json.loads(again)["params"] == result["params"]


@pytest.mark.parametrize("policy", ["all", "failed"])
def test_folders_are_named_by_evaluation_across_a_resume(cli, tmp_path, policy):
    failing_start = PROBLEM.replace("depth = 2,", "depth = 0.5,")
    problem = case(tmp_path, f'keep = "{policy}"' + failing_start)
    for budget in ("10", "25"):
        cli("minimize", problem, "--budget", budget, "--journal", "run.jsonl")
    lines = [json.loads(line) for line in (tmp_path / "run.jsonl").read_text().splitlines()]
    records = enumerate((line for line in lines if "x" in line), 1)
    wanted = {f"{k:06d}": r["x"][0] for k, r in records if policy == "all" or "error" in r}
    assert {name: note["variables"]["depth"] for name, note in kept(tmp_path).items()} == wanted
    assert wanted


def test_check_shows_one_evaluation(cli, tmp_path):
    shown = cli("minimize", case(tmp_path), "--check")[0]
    for part in ("solver.py", "  wood = $(pine); x", "mass = 20.0", "150.0  (high 250: met)"):
        assert part in shown


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("{depth}", "{dpeth}", "no template or argument uses depth"),
        ("{wood}", "{wood:.3e}", "deck.in, line 2"),
        ('["deck.in"]', '["."]', "folder of its own"),
        ('["deck.in"]', '["dek.in"]', "no file or folder"),
        (", high = 250", "", "exactly one"),
        ('"out.json"', '"../out.json"', "would share"),
        ("column = 2", "column = 0", "count from 1"),
        ("seed = 0", 'keep = "bets"', "best"),
        ("depth = 2,", "depth = 7,", "line 6"),
    ],
)
def test_slips_are_refused_before_anything_runs(tmp_path, old, new, message):
    deck = "depth = {depth}\nwood = {wood}\n".replace(old, new)
    with pytest.raises(ValueError, match=message):
        load_problem(case(tmp_path, PROBLEM.replace(old, new), deck), None, None)


def test_an_old_result_in_a_case_folder_is_not_read(tmp_path):
    problem = case(tmp_path, PROBLEM.replace('["deck.in"]', '["case"]').replace("out.", "old."))
    (tmp_path / "case").mkdir()
    shutil.move(tmp_path / "deck.in", tmp_path / "case")
    (tmp_path / "case" / "old.json").write_text('{"peak": {"stress": 1}}')
    with pytest.raises(CommandError, match=r"(?s)left no old\.json for stress.*end 0\.5"):
        load_problem(problem, None, None).fun(depth=1.0, wood="=oak")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_deck_keeps_its_encoding_line_ends_and_other_braces(tmp_path, encoding, newline):
    text = f"größe {{ {{y}} }}{newline}@{newline}"
    (tmp_path / "case" / "sub").mkdir(parents=True)
    (tmp_path / "case" / "sub" / "deck").write_bytes(text.replace("@", "{x:.2e}").encode(encoding))
    (tmp_path / "case" / "mesh").write_bytes(binary := bytes(range(256)) + b"{x}")
    Templates(["case"], tmp_path, {"x": [1.0]}).write(out := tmp_path / "out", {"x": 0.5})
    assert (out / "sub" / "deck").read_bytes() == text.replace("@", "5.00e-01").encode(encoding)
    assert (out / "mesh").read_bytes() == binary


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice on the PATH")
def test_ngspice_tunes_a_filter(cli):
    problem = Path(__file__).parents[2] / "examples" / "filter" / "problem.toml"
    result = json.loads(cli("minimize", str(problem), "--seed", "0", "--json")[0])
    assert result["fun"] < -26  # the present design has −18.4 dB
    assert result["constraints"][0] <= 0
