"""The code in the README and the docs runs, and their links lead somewhere."""

import ast
import pkgutil
import re
import runpy
import shlex
import shutil
import tomllib

import pytest
import revision
from printed import agree, outputs
from publish import PAGES, ROOT, STALE, rendered, superseded

import valleys
from valleys.cli.problems import load_problem
from valleys.study.catalogue import load_study

SCRIPTS = sorted((ROOT / "examples" / "gallery").glob("*.py"))
SAVED = r"Save this as `(.*?)`.*?```\w+\n(.*?)```"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pages_with("python")
def test_python(page, tmp_path):
    found = outputs(page, tmp_path)
    for example, printed in found:
        assert agree(example[2] or "", printed), f"run tests/docs/printed.py; it prints\n{printed}"


def test_another_word_or_digit_would_show():
    assert agree("fun  1.3e-15, x [2.99999, 4]", "fun 2e-13, x [3.00001, 4]")
    assert agree("nfev 1,489", "nfev 1,730") and not agree("nfev 1,489", "nfev 4,000")
    assert not agree("True 0.13", "False 0.13") and not agree("x 0.1300", "x 0.1310")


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
    page = ROOT / "docs" / "reference" / "formats.md"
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


@pytest.mark.parametrize("change", ["revision", "constant"])
def test_a_changed_search_moves_its_key_and_marks_its_tables(change, monkeypatch, tmp_path):
    before = revision.current("noise")
    shutil.copytree(revision.SOURCE, tmp_path / "copy")
    monkeypatch.setattr(revision, "SOURCE", tmp_path / "copy")
    if change == "revision":
        assert revision.current("noise") == before
        monkeypatch.setattr("valleys.methods.noisy.method.Noisy.revision", 99)
    else:
        module = tmp_path / "copy" / "methods" / "noisy" / "averaging.py"
        module.write_text(module.read_text("utf-8").replace("SIGMA = 0.2", "SIGMA = 0.21"), "utf-8")
    assert revision.current("noise") != before
    assert STALE in rendered("<!-- table: searches.noise -->\n<!-- end -->")


def test_a_changed_figure_would_show_and_no_replaced_results_are_kept():
    readme = (ROOT / "README.md").read_text("utf-8")
    flattered = re.sub(r"\| \d+% solved", "| 101% solved", readme, count=1)
    assert rendered(flattered) != flattered
    assert superseded() == []


def test_the_verdicts_rest_on_all_the_stored_runs():
    page = (ROOT / "docs" / "reproduction.md").read_text("utf-8")
    cited = re.findall(r"\| (\d+), (\d+), (\d+) \|$", page, re.MULTILINE)
    stored = re.findall(r"\| (\d+) of \d+ \| (\d+) of \d+ \| (\d+) of \d+ \|$", page, re.MULTILINE)
    six, _, ablation, parameters = stored
    assert cited == [six, six, ablation, ablation, parameters, parameters], "review the verdicts"


def test_the_gallery_shows_each_script_with_a_picture():
    page = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    assert len(SCRIPTS) >= 10
    for script in SCRIPTS:
        assert f"/{script.name})" in page
        assert f"(pictures/{script.stem}.png)" in page


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_a_script_of_the_gallery_draws_its_picture(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert (tmp_path / f"{script.stem}.png").stat().st_size > 10_000


def test_the_versions_agree():
    assert f"## {valleys.__version__}" in (ROOT / "CHANGELOG.md").read_text("utf-8")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert project["version"] == valleys.__version__
    assert f"version: {valleys.__version__}" in (ROOT / "CITATION.cff").read_text()


def test_every_name_that_a_benchmark_takes_from_the_package_exists():
    scripts = (ROOT / "benchmarks").rglob("*.py")
    nodes = (node for path in scripts for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    names = {
        f"{node.module}.{alias.name}"
        for node in nodes
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "valleys"
        for alias in node.names
    }
    assert len(names) > 10
    for name in names:
        pkgutil.resolve_name(name)
