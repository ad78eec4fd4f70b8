import contextlib
import errno
import fcntl
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import ALL_METHODS, Spy, rastrigin, same_run
from hypothesis import given, settings
from hypothesis import strategies as st

import valleys

BOX = [(-5, 5)] * 3
SAMPLE = Path(__file__).parents[1] / "data" / "journal-v1.jsonl"


def run(journal, fun=rastrigin, bounds=BOX, **options):
    return valleys.minimize(fun, bounds, journal=journal, **{"budget": 300, "seed": 0, **options})


def evaluations(path):
    return [entry for entry in map(json.loads, path.read_text().splitlines()) if "x" in entry]


class Doomed:
    """Rastrigin's function, until it gets SIGKILL in the middle of an evaluation."""

    def __init__(self, lifetime):
        self.lifetime, self.calls = lifetime, 0

    def _dependencies(self):
        return []  # Its lifetime is no input.

    def __call__(self, x):
        self.calls += 1
        return rastrigin(x) if self.calls <= self.lifetime else os.kill(os.getpid(), 9)


def run_until_killed(calls, path, **options):
    if not (child := os.fork()):
        try:
            run(path, Doomed(calls), **options)
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", ALL_METHODS)
def test_kills_in_every_phase_change_nothing_and_repeat_nothing(method, tmp_path):
    path, options, ends = tmp_path / "run.jsonl", {"method": method, "budget": 6000}, {}
    whole = run(None, callback=lambda at: ends.update({at.phase: at.nfev}), **options)
    recorded = 0
    for moment in sorted({0, 1, 700, *(max(end - 2, 0) for end in ends.values())}):
        run_until_killed(moment - recorded, path, **options)
        recorded = len(evaluations(path))
        assert recorded == moment
    assert same_run(run(path, survivor := Doomed(np.inf), **options), whole)
    assert survivor.calls == whole.nfev - recorded


def test_kills_from_outside_with_workers(tmp_path, wait_until):
    path = tmp_path / "run.jsonl"
    options = {"budget": 1500, "workers": 2, "journal": str(path)}
    call = f"valleys.minimize(helpers.rastrigin, {BOX}, **{options})"
    for size in (1, 20_000, 60_000):
        with subprocess.Popen([sys.executable, "-c", f"import helpers, valleys; {call}"]) as child:
            wait_until(lambda size=size: path.exists() and path.stat().st_size > size)
            child.kill()
    result = run(path, budget=1500, seed=None)  # the seed and the batch size come from the journal
    assert same_run(result, run(None, budget=1500, seed=result.seed, batch_size=2))
    assert len(evaluations(path)) == 1500


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A run with failures, constraints and integers, its arguments, and its journal's bytes."""

    def moody(x):
        return 1 / 0 if x[0] > 3 else np.inf if x[0] < -4 else rastrigin(x)

    path = tmp_path_factory.mktemp("journal") / "run.jsonl"
    options = {"fun": moody, "bounds": [*BOX, valleys.Integer(0, 3)], "budget": 620}
    options |= {"on_error": "skip", "constraints": lambda x: x[1] - 1, "x0": [4, 0, 0, 1]}
    return run(path, **options), options, path, path.read_bytes()


@settings(max_examples=20)
@given(share=st.floats(0, 1))
def test_a_journal_cut_at_any_byte_resumes_to_the_same_file(finished, share):
    whole, options, path, content = finished
    path.write_bytes(content[: round(share * len(content))])
    assert same_run(run(path, **options), whole)
    assert path.read_bytes() == content


@given(share=st.floats(0, 1), junk=st.binary(min_size=1, max_size=9))
def test_a_damaged_journal_is_refused_untouched_or_keeps_its_budget(finished, share, junk):
    _, options, path, content = finished
    at = round(share * len(content))
    path.write_bytes(damaged := content[:at] + junk + content[at:])
    try:
        assert run(path, **options).nfev >= 620
    except ValueError as error:
        assert "left untouched" in str(error)
        assert path.read_bytes() == damaged


@pytest.mark.parametrize(
    "change",
    [
        {"bounds": [(-5, 6)] * 3},
        {"seed": 1},
        {"method": "laf"},
        {"batch_size": 2},
        {"constraints": sum},
    ],
)
def test_a_different_problem_is_refused(change, tmp_path):
    run(path := tmp_path / "run.jsonl")
    path.write_bytes(before := path.read_bytes()[:-9])
    with pytest.raises(ValueError, match="different problem"):
        run(path, **change)
    assert path.read_bytes() == before


def test_another_benchmark_in_the_same_box_is_refused(tmp_path):
    run(tmp_path / "run.jsonl", valleys.suites.cec2013(1, 2), None)
    with pytest.raises(ValueError, match="different problem"):
        run(tmp_path / "run.jsonl", valleys.suites.cec2013(2, 2), None)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"format": "valleys-journal", "version": 5}\n', "newer format"),
        ("my thesis", "not a valleys"),
    ],
)
def test_other_files_are_refused(content, cause, tmp_path):
    (path := tmp_path / "run.jsonl").write_text(content)
    with pytest.raises(ValueError, match=cause):
        run(path)
    assert path.read_text() == content


def test_a_journal_in_use_by_another_process_is_refused(tmp_path, cli):
    with valleys.Optimizer([(-100, 100)] * 2, journal=tmp_path / "run.jsonl"):
        before = (tmp_path / "run.jsonl").read_bytes()
        assert "in use" in cli("minimize", "cec2013:1", "--dim=2", "--journal=run.jsonl", code=2)[1]
    assert (tmp_path / "run.jsonl").read_bytes() == before


def test_a_full_disk_is_a_clear_error_that_carries_the_result(tmp_path):
    whole, limits = run(None), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))
    try:
        with pytest.raises(OSError, match="free some disk space") as caught:
            run(tmp_path / "run.jsonl")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.result.nfev == (tmp_path / "run.jsonl").read_text().count("\n") - 1
    assert same_run(run(tmp_path / "run.jsonl"), whole)


@pytest.mark.parametrize("method", ALL_METHODS)
def test_a_larger_budget_continues_and_a_smaller_one_loses_nothing(method, tmp_path):
    path, spy = tmp_path / "run.jsonl", Spy(rastrigin)
    first, second = run(path, spy, method=method), run(path, spy, method=method, budget=500)
    assert (len(spy.calls), second.nfev) == (500, 500)
    assert second.history[: len(first.history)].tolist() == first.history.tolist()
    assert same_run(second, run(path, spy, method=method, budget=500))
    assert run(path, spy, method=method, budget=100).fun == second.fun
    assert len(spy.calls) == 500


def test_a_diverging_replay_keeps_every_record(tmp_path):
    run(path := tmp_path / "run.jsonl")
    lines = path.read_text().splitlines(keepends=True)[:202]
    lines[30] = '{"x": [1.0, 2.0, 3.0], "f": -99.0}\n'
    path.write_text("".join(lines))
    result = run(path)
    assert (result.fun, result.nfev, len(evaluations(path))) == (-99, 300, 300)
    assert path.read_text().startswith("".join(lines))
    assert same_run(result, run(path))
    assert len(evaluations(path)) == 300


def test_ask_and_tell_resumes_with_unasked_and_pending_points(tmp_path):
    with valleys.Optimizer(BOX, budget=50, journal=tmp_path / "run.jsonl") as optimizer:
        points = optimizer.ask()
        optimizer.tell([points[3], [1, 1, 1]], [5.0, -2.0])
    with valleys.Optimizer(BOX, budget=50, journal=tmp_path / "run.jsonl") as optimizer:
        assert (optimizer.result.nfev, optimizer.result.fun) == (1, -2)
        assert np.array_equal(optimizer.ask(), np.delete(points, 3, axis=0))


def test_the_sample_of_format_1_opens_whole(tmp_path):
    shutil.copy(SAMPLE, path := tmp_path / "run.jsonl")
    bounds = {"rate": valleys.Log(0.01, 10), "stages": valleys.Integer(1, 8), "shift": (-1, 1)}
    options = {"constraints": lambda rate, stages, shift: shift - 0.5, "budget": 40}
    result = valleys.minimize(lambda **_: pytest.fail("evaluated"), bounds, journal=path, **options)
    feasible = [entry["f"] for entry in evaluations(SAMPLE) if entry.get("g", [1])[0] <= 0]
    assert (result.nfev, result.fun, result.seed) == (40, min(feasible), 7)
    assert result.failures == sum("error" in entry for entry in evaluations(SAMPLE)) > 0


def test_a_run_that_only_failed_goes_on_once_the_objective_is_mended(tmp_path):
    options = {"budget": 100, "on_error": "skip"}
    assert run(tmp_path / "run.jsonl", lambda x: 1 / 0, **options).stop == "failing"
    result = run(tmp_path / "run.jsonl", **options)
    assert (result.success, result.nfev, result.failures) == (True, 100, 25)


@pytest.mark.parametrize("settings", [{"name": "laf", "gone": 1}, {"name": "kbp-laf-cmaes"}])
def test_a_journal_of_format_1_resumes_though_its_methods_settings_have_changed(settings, tmp_path):
    first = run(path := tmp_path / "run.jsonl", budget=100)
    header, *lines = path.read_text().splitlines(keepends=True)
    header = json.loads(header) | {"version": 1, "method": settings}
    path.write_text("".join([json.dumps(header), "\n", *lines]))
    result = run(path, spy := Spy(rastrigin), method=settings["name"])
    assert (result.nfev, len(spy.calls)) == (300, 200)
    assert result.fun <= first.fun


def test_no_evaluation_starts_when_the_replay_has_used_up_the_time(tmp_path):
    run(tmp_path / "run.jsonl")
    result = run(tmp_path / "run.jsonl", budget=600, time_limit=1e-6)
    assert (result.nfev, result.stop) == (300, "time_limit")


def test_forked_workers_that_outlive_a_kill_do_not_keep_the_lock(tmp_path, wait_until):
    path = tmp_path / "run.jsonl"
    script = f"""import multiprocessing, time, valleys, concurrent.futures as futures
pool = futures.ProcessPoolExecutor(2, multiprocessing.get_context("fork"))
valleys.minimize(lambda x: time.sleep(0.05) or 99, {BOX}, budget=2000, seed=0, workers=pool,
                 journal={str(path)!r})"""
    with subprocess.Popen([sys.executable, "-c", script], start_new_session=True) as first:
        try:
            wait_until(lambda: path.exists() and path.read_text().count("\n") > 5)
            first.kill()
            first.wait()
            assert run(path, lambda x: 99, budget=2000).nfev == 2000
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(first.pid, signal.SIGKILL)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_gets_a_warning(code, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", unsupported)
    spy = Spy(rastrigin)
    for _ in range(2):
        with pytest.warns(UserWarning, match="run.jsonl' cannot be locked"):
            assert run(tmp_path / "run.jsonl", spy).nfev == len(spy.calls) == 300


def test_the_journal_is_opened_once(tmp_path):
    def descriptors(x):
        links = [link.resolve() for link in Path("/proc/self/fd").iterdir()]
        counts.append(links.count(path.resolve()))
        return -1

    path, counts = tmp_path / "run.jsonl", []
    run(path, budget=20, constraints=lambda x: -1)
    path.write_text(path.read_text().replace(', "g": [-1.0]', ""))  # so that the replay asks
    run(path, budget=20, constraints=descriptors)
    assert counts == [1] * 21
