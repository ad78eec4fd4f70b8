"""Whole searches on workers, for an objective that is too cheap for single points."""

import json
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from loky import ProcessPoolExecutor

import valleys

BOX = [(-5, 5)] * 6
SEARCHES = {"batch_size": "2 searches", "seed": 0}


def rugged(x):
    return float(x @ x - 3 * np.cos(3 * x).sum() + x[1:] @ x[:-1] + x[0])


class Counted:
    """Appends a byte to a file for each call, in whichever process."""

    def __init__(self, path=None, dies_at=0):
        self.path = path
        self.dies_at = dies_at

    def _dependencies(self):
        return []

    def __call__(self, x):
        with Path(self.path).open("ab") as file:
            file.write(b".")
            file.flush()
            if file.tell() == self.dies_at:
                os._exit(1)
        return rugged(x)

    @property
    def calls(self):
        return Path(self.path).stat().st_size


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(2) as workers:
        yield workers


def test_they_are_chosen_counted_and_repeatable(pool, tmp_path):
    fun = Counted(tmp_path / "calls")
    found = valleys.minimize(fun, BOX, budget=30_000, workers=pool)
    assert found.batch_size == "2 searches"
    assert "batch_size='2 searches'" in str(found)
    assert found.nfev == fun.calls == 30_000
    assert found.fun == rugged(found.x) == found.history[-1, 1]
    assert found.evidence.searches > 1
    again = valleys.minimize(
        rugged, BOX, budget=30_000, seed=found.seed, batch_size=found.batch_size
    )
    assert again.x.tolist() == found.x.tolist()


def test_a_given_batch_size_keeps_its_result_in_chunks(pool):
    options = {"budget": 6000, "batch_size": 32, "seed": 0}
    found = valleys.minimize(rugged, BOX, workers=pool, **options)
    assert found.history.tolist() == valleys.minimize(rugged, BOX, **options).history.tolist()
    assert found.batch_size == 32


def test_a_target_a_callback_and_a_time_limit_end_them(pool, tmp_path):
    fun = Counted(tmp_path / "calls")
    options = {"budget": 1e9, "workers": pool, **SEARCHES}
    stopped = valleys.minimize(fun, BOX, callback=lambda now: now.nfev > 5000, **options)
    assert (stopped.stop, stopped.nfev) == ("callback", fun.calls)
    assert valleys.minimize(rugged, BOX, target=-17.9, **options).stop == "target"
    assert (
        valleys.minimize(rugged, BOX, time_limit=1, **options | {"budget": None}).stop
        == "time_limit"
    )


def test_an_error_carries_all_that_was_evaluated():
    calls = []

    def failing(x):
        calls.append(1)
        return rugged(x) / (len(calls) != 3000)

    with pytest.raises(ZeroDivisionError) as raised:
        valleys.minimize(failing, BOX, budget=20_000, workers=ThreadPoolExecutor(2), **SEARCHES)
    assert raised.value.result.nfev == len(calls) - 1


def test_a_dead_worker_costs_only_its_task(tmp_path):
    fun = Counted(tmp_path / "calls", dies_at=3000)
    found = valleys.minimize(fun, BOX, budget=150_000, workers=2, **SEARCHES)
    assert 75_000 < found.nfev <= fun.calls <= 150_000
    assert "Workers died" in found.message


@pytest.mark.parametrize("budget", [12_000, 16_000])
def test_a_journal_resumes_with_no_evaluation_repeated(tmp_path, budget):
    whole = valleys.minimize(rugged, BOX, budget=12_000, journal=tmp_path / "whole", **SEARCHES)
    lines = (tmp_path / "whole").read_bytes().splitlines(keepends=True)
    (tmp_path / "cut").write_bytes(b"".join(lines[:7000]))
    recorded = len(valleys.read_journal(tmp_path / "cut"))
    fun = Counted(tmp_path / "calls")
    resumed = valleys.minimize(fun, BOX, budget=budget, journal=tmp_path / "cut")
    assert resumed.nfev == len(valleys.read_journal(tmp_path / "cut")) == budget
    assert fun.calls == budget - recorded + 1  # The changed objective is checked once.
    assert resumed.fun <= whole.fun
    assert resumed.x.tolist() == whole.x.tolist() or budget > 12_000
    assert valleys.minimize(fun, BOX, budget=budget, journal=tmp_path / "cut").fun == resumed.fun
    assert fun.calls == budget - recorded + 1
    with valleys.Optimizer(BOX, budget=budget, journal=tmp_path / "cut") as optimizer:
        assert (optimizer.result.nfev, optimizer.result.fun) == (budget, resumed.fun)


@pytest.mark.parametrize(
    "options",
    [
        {"constraints": {"edge": lambda x: 1 - x[0]}},
        {"fun": lambda x: valleys.Outcome(rugged(x), 1 - x[0], outputs={"first": x[0]})},
        {"bounds": [valleys.Integer(1, 5), *BOX[1:]]},
        {"fun": lambda rows: [rugged(x) if x[0] >= 1 else 99 for x in rows], "vectorized": True},
        {"fun": lambda x: rugged(x) / bool(x[0] >= 1), "on_error": "skip"},
        {"bounds": [(1, 5), *BOX[1:]], "x0": np.ones(6), "sigma0": 0.1, "ftol": 1e-6},
    ],
    ids=lambda options: "-".join(options),
)
def test_other_options_hold(options):
    found = valleys.minimize(**{"fun": rugged, "bounds": BOX} | options, budget=8000, **SEARCHES)
    assert found.success
    assert found.nfev == 8000
    assert found.x[0] >= 1


def test_a_lucky_draw_is_not_the_answer():
    rng = np.random.default_rng(0)
    found = valleys.minimize(lambda x: rugged(x) + rng.normal(), BOX, budget=8000, **SEARCHES)
    assert "values are random" in found.message


def test_they_are_refused_with_the_reason():
    with pytest.raises(ValueError, match="only the default method"):
        valleys.minimize(time.sleep, BOX, budget=9000, method="laf", **SEARCHES)


def test_on_a_cluster(cluster):
    found = valleys.minimize(rugged, BOX, budget=20_000, workers=cluster, seed=0)
    assert (found.batch_size, found.nfev) == ("2 searches", 20_000)
    assert found.fun == valleys.minimize(rugged, BOX, budget=20_000, **SEARCHES).fun


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_the_command_resumes_after_a_kill(cli, tmp_path, wait_until, ending):
    (tmp_path / "f.py").write_text("def f(x):\n    return abs(x - 1).sum() + x[0] * x[1]\n")
    arguments = ["minimize", "f.py:f", "--bounds=-5:5", "--dim=6", "--budget=40000", "--json"]
    arguments += ["--journal=run.jsonl"]
    journal = tmp_path / "run.jsonl"
    process = cli.start(*arguments, "--workers=2", "--batch-size=2 searches")
    wait_until(lambda: journal.exists() and b'"task": 2' in journal.read_bytes())
    process.send_signal(ending)
    printed, _ = process.communicate()
    before = valleys.read_journal(journal)
    if ending == signal.SIGINT:
        assert json.loads(printed)["nfev"] == len(before) < 40_000
    assert json.loads(cli(*arguments)[0])["nfev"] == len(valleys.read_journal(journal)) == 40_000
