"""The code in the README and the docs runs, and their links lead somewhere."""

import re
import shlex
import shutil
import tomllib

import pytest
import revision
from printed import agree, outputs
from publish import PAGES, ROOT, STALE, publish, rendered, superseded

import valleys
from valleys.cli.problems import load_problem
from valleys.study.catalogue import load_study

SAVED = r"Save this as `(.*?)`.*?```\w+\n(.*?)```"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pages_with("python")
def test_python(page, tmp_path):
    found = outputs(page, tmp_path)
    if not revision.rounds_as_published():
        pytest.skip("it runs, but a seed repeats its numbers only with the same libraries")
    for example, printed in found:
        assert agree(example[2] or "", printed), f"run tests/docs/printed.py; it prints\n{printed}"


def test_another_word_or_digit_would_show():
    assert agree("fun  1.3e-15, x [2.99999, 4]", "fun 2e-13, x [3.00001, 4]")
    assert not agree("nfev 1,489", "nfev 1,490") and not agree("True 0.13", "False 0.13")


def test_commands(cli, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for page in PAGES:
        for name, text in re.findall(SAVED, page.read_text("utf-8"), re.DOTALL):
            (tmp_path / name).write_text(text)
    lines = [line for page in PAGES for line in "".join(blocks(page, "sh")).splitlines()]
    commands = [shlex.split(line)[1:] for line in lines if line.startswith("valleys ")]
    assert len(commands) >= 6
    for command in commands:
        assert cli(*command)[0]


def test_toml(tmp_path):
    page = ROOT / "docs" / "formats.md"
    problem, decks, study = blocks(page, "toml")
    (tmp_path / "simulate").touch(0o755)
    files = {"problem.toml": problem, "study.toml": study, "mine.py": blocks(page, "python")[0]}
    files |= {"decks.toml": decks, "deck.in": "{depth} {wood}"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert list(load_problem(str(tmp_path / "problem.toml"), None, None).bounds) == [
        "rate",
        "stages",
    ]
    assert len(load_problem(str(tmp_path / "decks.toml"), None, None).fun.outputs) == 4
    assert list(load_study(str(tmp_path / "study.toml")).methods) == ["auto", "patient", "mine"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / (path or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_figures_are_those_of_the_stored_results(page):
    text = page.read_text("utf-8")
    assert rendered(text) == text, "run benchmarks/publish.py"


def test_the_pages_know_of_every_change_to_a_search():
    if not revision.rounds_as_published():
        pytest.skip("seeded runs repeat only with the same libraries and kind of processor")
    published, now = revision.published(), revision.measured_now()
    assert published["keys"] == now["keys"], "run the benchmarks again, or benchmarks/publish.py"


def test_a_changed_search_moves_its_key_and_marks_its_tables(monkeypatch):
    before, published = revision.current("noise"), revision.published()
    monkeypatch.setattr("valleys.methods.noisy.method.SIGMA", 0.21)
    monkeypatch.setattr(revision, "_points_asked", revision._points_asked.__wrapped__)
    published["keys"]["noise"] = revision.current("noise")
    assert published["keys"]["noise"] != before
    monkeypatch.setattr(revision, "published", lambda: published)
    assert STALE in rendered("<!-- table: searches.noise -->\n<!-- end -->")


@pytest.mark.parametrize(
    ("same_rounding", "measured_here", "marked"),
    [(True, False, True), (False, False, False), (False, True, True)],
)
def test_another_processor_does_not_pass_for_a_changed_search(
    same_rounding, measured_here, marked, monkeypatch, tmp_path, capsys
):
    page = tmp_path / "page.md"
    page.write_text("<!-- table: searches.noise -->\n<!-- end -->")
    arithmetic = revision.published()["arithmetic"] if same_rounding else ["other"]
    shutil.copy(revision.KEYS, tmp_path / "keys.json")
    monkeypatch.setattr(revision, "KEYS", tmp_path / "keys.json")
    monkeypatch.setattr(revision, "arithmetic", lambda: arithmetic)
    monkeypatch.setattr(revision, "current", lambda folder: "0123456789")
    monkeypatch.setattr("publish.PAGES", [page])
    monkeypatch.setattr("publish.superseded", list)
    publish(measured_here)
    assert "| 100·D |" in page.read_text("utf-8")
    assert (STALE in page.read_text("utf-8")) == marked
    assert ("--measured-here" in capsys.readouterr().out) != marked


def test_a_changed_figure_would_show_and_no_replaced_results_are_kept():
    readme = (ROOT / "README.md").read_text("utf-8")
    flattered = re.sub(r"\| \d+% \|", "| 101% |", readme, count=1)
    assert rendered(flattered) != flattered
    assert superseded() == []


def test_the_verdicts_rest_on_all_the_stored_runs():
    page = (ROOT / "docs" / "reproduction.md").read_text("utf-8")
    cited = re.findall(r"\| (\d+), (\d+), (\d+) \|$", page, re.MULTILINE)
    stored = re.findall(r"\| (\d+) of \d+ \| (\d+) of \d+ \| (\d+) of \d+ \|$", page, re.MULTILINE)
    six, _, ablation, parameters = stored
    assert cited == [six, six, ablation, ablation, parameters, parameters], "review the verdicts"


def test_the_public_names_are_documented_and_the_versions_agree():
    manual = (ROOT / "docs" / "api.md").read_text("utf-8")
    named = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", manual))))
    assert {*valleys.__all__, *valleys.methods.__all__} - named == set()
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert project["version"] == valleys.__version__
    assert f"version: {valleys.__version__}" in (ROOT / "CITATION.cff").read_text()
