import contextlib
import os
import re
import shutil
import signal
import sqlite3
from pathlib import Path

import numpy as np
import pytest
from browser import needs_chromium, title_in_chromium

import valleys
from valleys.study.catalogue import load_study
from valleys.study.report import write_report
from valleys.study.runner import run_study
from valleys.study.store import Store

SAMPLE = Path(__file__).parents[1] / "data" / "study-v1"
MINE = """
import time
import numpy as np
def search(fun, bounds, budget, seed):
    time.sleep(0.05)
    rng = np.random.default_rng(seed)
    while True:
        fun(rng.uniform(*bounds.T))
def cheat(fun, bounds, budget, seed):
    fun(np.vstack([bounds[:, 0], 1.5 * bounds[:, 1]]))
def broken(fun, bounds, budget, seed):
    raise RuntimeError("<i>bug</i>")
"""
HEAD = 'dims = [2]\nfunctions = "1,11-12"\nruns = 3\nevals_per_dim = 100\n'
NASTY = "=<script>alert(1)</script> $x^{$ 5% _&/.."


@pytest.fixture
def study(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)

    def write(text=HEAD + 'methods = ["cma-es", "laf", "mine.py:search"]'):
        (tmp_path / "s.toml").write_text(text)
        return load_study(str(tmp_path / "s.toml"))

    return write


def stored(folder):
    with contextlib.closing(Store(folder)) as store:
        return store.runs()


def results(folder):
    return stored(folder)[
        ["method", "function", "dim", "run", "seed", "error", "nfev"]
    ].values.tolist()


def count(folder):
    try:
        return len(stored(folder))
    except ValueError:  # not created yet
        return 0


def test_the_builtin_studies_are_the_papers():
    paper, parameters = load_study("paper"), load_study("parameters")
    assert len(list(paper.tasks())) == 7 * 28 * 3 * 51
    settings = [(m.main_evals, m.pert_fac, m.pop_fac) for m in parameters.methods.values()]
    for first, second in ((0, 1), (0, 2), (1, 2)):  # orthogonal: each pair of levels once
        assert len({(row[first], row[second]) for row in settings}) == 16
    for plan in (paper, load_study("ablation")):
        assert {"cma-es", "restart-cma-es"} & plan.methods.keys() == {"restart-cma-es"}
    assert load_study("ablation").functions == (11, 14, 17, 22)


def test_results_do_not_depend_on_order_or_workers_and_only_gaps_are_filled(study, tmp_path):
    plan = study()
    run_study(plan, tmp_path / "a")
    assert run_study(plan.narrowed(None, "12", "laf", 2), tmp_path / "b") == (0, 2, {})
    assert run_study(plan, tmp_path / "b", workers=2) == (2, 25, {})
    assert results(tmp_path / "a") == results(tmp_path / "b")
    runs = stored(tmp_path / "a")
    assert (runs["nfev"].max(), runs["seed"].nunique(), set(runs["release"])) == (
        200,
        27,
        {valleys.__version__},
    )
    assert (np.diff(np.stack(runs["checkpoints"])) <= 0).all()


def test_the_same_command_continues_after_a_kill(study, cli, tmp_path, wait_until):
    run_study(study(), tmp_path / "whole")
    process = cli.start("study", "run", "s.toml", "--out=out", "--workers=2")
    wait_until(lambda: count(tmp_path / "out") >= 4)
    process.kill()
    process.communicate()
    before = count(tmp_path / "out")
    assert (
        f"{27 - before} runs computed, {before} already"
        in cli("study", "run", "s.toml", "--out=out")[0]
    )
    assert results(tmp_path / "out") == results(tmp_path / "whole")


def test_a_dask_cluster_that_loses_a_worker(study, cli, cluster, tmp_path, wait_until):
    run_study(study(), tmp_path / "whole")
    victim = next(iter(cluster.run(os.getpid).values()))
    process = cli.start(
        "study", "run", "s.toml", "--out=out", "--scheduler", cluster.scheduler.address
    )
    wait_until(lambda: count(tmp_path / "out") >= 4)
    os.kill(victim, signal.SIGKILL)
    assert "27 runs computed" in process.communicate(timeout=200)[0]
    assert results(tmp_path / "out") == results(tmp_path / "whole")


def test_a_failing_run_is_recorded_and_tried_again(study, cli, tmp_path):
    study(HEAD + 'methods = ["mine.py:broken", "laf"]')
    out, err = cli("study", "run", "s.toml", "--out=out", code=1)
    assert "9 runs computed, 0 already stored, 9 failed" in out
    assert "in broken" in err
    assert "RuntimeError: &lt;i&gt;bug" in write_report(tmp_path / "out").read_text()
    (tmp_path / "mine.py").write_text(MINE + "broken = cheat")
    assert "9 runs computed, 9 already" in cli("study", "run", "s.toml", "--out=out")[0]
    assert set(stored(tmp_path / "out").query("method != 'laf'")["nfev"]) == {2}


def test_different_settings_are_never_mixed(study, tmp_path):
    text = HEAD + '[methods]\nmine = "mine.py:cheat"\nk = {method = "kbp-laf-cmaes", pop_fac = 0.5}'
    run_study(study(text), tmp_path / "out")
    before = results(tmp_path / "out")
    for changed in (text.replace("100", "200"), text.replace("0.5", "0.25")):
        with pytest.raises(ValueError, match="holds runs"):
            run_study(study(changed), tmp_path / "out")
    (tmp_path / "mine.py").write_text(MINE + "tuned = True")
    with pytest.raises(ValueError, match="holds runs of 'mine'"):
        run_study(study(text), tmp_path / "out")
    assert results(tmp_path / "out") == before


def test_bbob(study, tmp_path):
    run_study(
        study('suite = "bbob"\ndims = 3\nfunctions = 1\nruns = 2\nmethods = ["auto"]'), tmp_path
    )
    assert stored(tmp_path)["error"].tolist() == [0, 0]


def test_the_sample_of_format_1_opens_whole_and_a_newer_format_is_refused(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "study")
    runs = stored(folder)
    assert len(runs) == 12
    assert [points[-1] for points in runs["checkpoints"]] == runs["error"].tolist()
    assert "patient" in write_report(folder).read_text()
    with contextlib.closing(sqlite3.connect(folder / "study.sqlite")) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(ValueError, match="newer format"):
        write_report(folder)


def test_runs_of_an_earlier_revision_are_kept_apart_and_the_study_goes_on(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "study")
    plan, before = load_study(str(folder / "study.toml")), results(folder)
    with pytest.warns(UserWarning, match=r"patient \(revision 1\)"):
        assert run_study(plan, folder) == (6, 6, {})
    kept = [[row[0].replace("patient", "patient (revision 1)"), *row[1:]] for row in before]
    assert [row for row in results(folder) if row[0] != "patient"] == kept
    assert run_study(plan, folder) == (12, 0, {})
    assert "patient (revision 1)" in write_report(folder).read_text()


def test_an_earlier_release_cannot_add_to_runs_of_a_later_revision(study, tmp_path, monkeypatch):
    plan = study(HEAD + 'methods = ["kbp-laf-cmaes"]')
    run_study(plan, tmp_path)
    monkeypatch.setattr(valleys.methods.KbpLafCmaes, "revision", 1)
    with pytest.raises(ValueError, match="later revision; upgrade"):
        run_study(plan, tmp_path)


@pytest.mark.filterwarnings("ignore:.*has been revised")
def test_main_effects_do_not_pool_revisions(tmp_path, monkeypatch):
    plan = load_study("parameters").narrowed("2", "12", None, 1)
    with monkeypatch.context() as earlier:
        earlier.setattr(valleys.methods.KbpLafCmaes, "revision", 1)
        run_study(plan, tmp_path / "both")
    tables = []
    for folder in (tmp_path / "both", tmp_path / "new"):
        run_study(plan, folder)
        write_report(folder)
        tables.append((folder / "tables" / "main_effects.csv").read_text())
    assert tables[0] == tables[1]


def test_the_parameter_study_reports_main_effects(tmp_path):
    run_study(load_study("parameters").narrowed("2", "12", None, 1), tmp_path)
    assert "The factors, strongest first" in write_report(tmp_path).read_text()
    assert len((tmp_path / "tables" / "main_effects.csv").read_text().splitlines()) == 13


def test_published_values_stand_beside_ours(tmp_path):
    run_study(load_study("paper").narrowed("30", "1,10", "restart-cma-es", 1), tmp_path)
    assert '<td class="paper">0.00087</td>' in write_report(tmp_path).read_text()


@pytest.fixture
def report(study, cli, tmp_path):
    run_study(study(HEAD + f"[methods]\n'{NASTY}' = 'laf'\ncma-es = {{}}"), tmp_path / "out")
    return tmp_path / cli("study", "report", "out")[0].strip()


def test_the_report_files_keep_names_as_text(report):
    folder = report.parent
    assert not re.search(r"<script|https?://", report.read_text())
    assert f"'{NASTY}" in (folder / "tables" / "summary.csv").read_text()
    assert (
        r"\$x\textasciicircum{}\{\$ 5\% \_\&" in (folder / "tables" / "errors_D2.tex").read_text()
    )
    assert len(list((folder / "competition").iterdir())) == 6
    matrix = np.loadtxt(folder / "competition" / "cma-es_11_2.txt")
    errors = stored(folder).query("method == 'cma-es' and function == 11")["error"]
    assert matrix.shape == (11, 3)
    assert matrix[-1] == pytest.approx(errors.to_numpy())


@needs_chromium
def test_the_report_in_chromium(report):
    probe = """[...page.images].map(image => image.naturalWidth > 0).join(),
        page.querySelectorAll('td b').length > 0, page.scripts.length,
        page.querySelector('h1 + ul').innerText"""
    assert title_in_chromium(report, probe).startswith("true,true,true | true | 0 | At D = 2,")


@pytest.mark.parametrize("reference", ["mine:search", "mine.py:search"])
@pytest.mark.parametrize("edited", ["mine.py", "helper.py"])
def test_runs_of_changed_code_are_not_pooled(reference, edited, cli, tmp_path):
    (tmp_path / "helper.py").write_text("def point(bounds):\n    return bounds[:, 0]\n")
    (tmp_path / "mine.py").write_text(
        "import helper\ndef search(fun, bounds, budget, seed):\n    fun(helper.point(bounds))\n"
    )
    (tmp_path / "s.toml").write_text(f'dims = [2]\nfunctions = "1"\nmethods = ["{reference}"]')
    command = "study", "run", "s.toml", "--out=results"
    cli(*command, "--runs=1")
    assert "1 already stored" in cli(*command, "--runs=2")[0]
    (tmp_path / edited).write_text((tmp_path / edited).read_text().replace("bounds", "box"))
    assert "new label" in cli(*command, "--runs=3", code=2)[1]
