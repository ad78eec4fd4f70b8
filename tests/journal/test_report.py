import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from browser import needs_chromium, title_in_chromium

import valleys
from valleys.journal import table
from valleys.journal.report import Summary

DATA = Path(__file__).parents[1] / "data"
HOSTILE = "<script>alert(1)</script> $\\x{"


def beam(depth, size, wood):
    if depth > 2.6:
        raise ArithmeticError(f"the mesh is tangled at {depth} {HOSTILE}")
    return valleys.Outcome(depth * size + len(wood), [1 - depth], [0.0])


def bounds(*woods):
    size = valleys.Integer(1, 64, log=True)
    return {"depth": (0.1, 3), "size": size, "wood": valleys.Choice(woods)}


@pytest.mark.parametrize("sample", sorted(DATA.glob("journal-*.jsonl")), ids=lambda path: path.name)
def test_every_version_is_reported_and_left_as_it_was(cli, tmp_path, sample):
    before = sample.read_bytes()
    report = json.loads(cli("report", str(sample), "--json", "--html", "run.html")[0])
    frame = valleys.read_journal(sample)
    assert len(frame) == before.count(b'\n{"x"') == report["nfev"] + report["known"]
    assert report["feasible"] == (frame["status"] == "feasible").sum()
    assert sample.read_bytes() == before


def test_the_samples_of_version_2_resume_with_every_record(tmp_path):
    plain, fit = (shutil.copy(DATA / f"journal-v2{end}.jsonl", tmp_path) for end in ("", "-fit"))
    result = valleys.minimize(
        pytest.fail,
        bounds("oak", "pine"),
        constraints=lambda depth, size, wood: size - 40,
        budget=30,
        asynchronous=True,
        journal=plain,
    )
    frame = valleys.read_journal(plain)
    assert (result.nfev, result.fun) == (30, frame.query("status == 'feasible'")["fun"].min())
    y = [3, 1.5, 0.8, 0.4, 0.2, 0.1]
    found = valleys.fit(lambda x, a, k: pytest.fail(), np.arange(6.0), y, budget=60, journal=fit)
    assert (found.nfev, found.fun) == (60, valleys.read_journal(fit)["fun"].min())


@pytest.mark.parametrize("search", [valleys.minimize, valleys.maximize])
def test_the_summary_agrees_with_the_result_whatever_the_chunks(tmp_path, monkeypatch, search):
    monkeypatch.setattr(table, "_CELLS", 70)
    path = tmp_path / "run.jsonl"
    result = search(beam, bounds("oak", "pine"), budget=300, on_error="skip", journal=path, seed=0)
    report = Summary(table.JournalTable(path)).to_dict()
    assert (report["best"]["params"], report["nfev"]) == (result.params, 300)
    assert report["progress"] == result.history.tolist()
    assert [kind["count"] for kind in report["failures"]] == [result.failures]


def test_a_live_journal_with_a_torn_end(cli, tmp_path):
    path = tmp_path / "run.jsonl"
    with valleys.Optimizer({"fun": (0, 1), "error": (0, 1)}, budget=50, journal=path) as optimizer:
        assert "0 of 50 evaluations" in cli("report", "run.jsonl", "--html", "run.html")[0]
        optimizer.tell(optimizer.ask(1), [4.0])
        with path.open("a") as file:
            file.write('{"x": [0.')
        assert "Best: 4, at evaluation 1" in cli("report", "run.jsonl")[0]
        assert list(valleys.read_journal(path))[1:4] == ["fun", "error", "value"]


@needs_chromium
def test_the_page_in_chromium(cli, tmp_path):
    options = {"budget": 200, "on_error": "skip", "journal": tmp_path / "run.jsonl", "seed": 0}
    options["x0"] = {"depth": 3, "size": 1, "wood": HOSTILE}
    valleys.minimize(beam, bounds(HOSTILE, "$\\y$" + 40 * "!"), **options)
    cli("report", "run.jsonl", "--html", "run.html")
    probe = """[...page.images].map(image => image.naturalWidth > 0).join(), page.scripts.length,
        [...page.querySelectorAll('table')].at(-1).innerText.includes('<script>'),
        page.querySelectorAll('details').length"""
    assert title_in_chromium(tmp_path / "run.html", probe) == "true,true | 0 | true | 1"


def test_a_noisy_run_is_reported_by_its_own_answer(cli, tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "run.jsonl"
    options = {"budget": 80, "noisy": True, "seed": 0, "journal": path}
    found = valleys.minimize(lambda x: x @ x + rng.normal(), [(-1, 2)], **options)
    headline, answer = cli("report", "run.jsonl")[0].splitlines()[:2]
    assert valleys.read_journal(path)["fun"].min() < found.fun
    assert "luck" in headline and f"{found.fun:.6g} ± {found.fun_error:.2g}" in answer


def test_points_on_both_sides_of_a_seam_are_not_distinct(tmp_path):
    path, starts = tmp_path / "run.jsonl", [[0.1], [359.9], [180]]
    valleys.minimize(lambda x: x[0], [valleys.Periodic(0, 360)], x0=starts, budget=3, journal=path)
    points = Summary(table.JournalTable(path)).points()
    assert [point["params"]["x0"] for point in points] == [0.1, 180]
