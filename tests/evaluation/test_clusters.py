import json
import subprocess
import sys
import threading
import time

import numpy as np
import optuna
import pytest
from distributed import Client, LocalCluster

import valleys
from valleys.integrations import OptunaSampler

BOX = [(-5, 5)] * 3
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
LOOPBACK["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}


def threads(workers):
    return LocalCluster(n_workers=workers, processes=False, protocol="tcp://", **LOOPBACK)


@pytest.mark.parametrize("asynchronous", [False, True])
def test_workers_that_come_late_are_used_and_the_journal_replays(tmp_path, asynchronous):
    folder = tmp_path / "threads"
    folder.mkdir()

    def fun(x):
        (folder / str(threading.get_ident())).touch()
        time.sleep(0.02)
        return float(x @ x)

    options = {"budget": 120, "seed": 0, "journal": tmp_path / "run.jsonl"}
    options["asynchronous"] = asynchronous
    with threads(0) as nodes, Client(nodes) as client:
        threading.Timer(0.5, nodes.scale, [3]).start()
        result = valleys.minimize(fun, BOX, workers=client, **options)
    assert len(list(folder.iterdir())) == 3
    assert '{"batch_size": 3}' in options["journal"].read_text()
    again = valleys.minimize(fun, BOX, **options)
    assert (again.nfev, again.fun) == (120, result.fun)


def test_queued_tasks_are_withdrawn_at_the_time_limit():
    with threads(0) as nodes, Client(nodes) as client:
        result = valleys.minimize(np.sum, BOX, workers=client, time_limit=0.5, batch_size=4)
    assert (result.nfev, result.success) == (0, False)


def test_the_scheduler_option(tmp_path):
    (tmp_path / "model.py").write_text("def loss(x):\n    return float(x @ x)\n")
    with LocalCluster(n_workers=2, **LOOPBACK) as nodes:
        flags = f"--bounds=-1:2 --dim 2 --budget 40 --json --scheduler {nodes.scheduler_address}"
        command = [sys.executable, "-m", "valleys", "minimize", "model.py:loss", "--asynchronous"]
        done = subprocess.run([*command, *flags.split()], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["nfev"] == 40


def bowl(trial):
    return sum((trial.suggest_float(name, -5, 5) - 1) ** 2 for name in "abc")


def test_samplers_that_live_for_one_trial_build_on_the_storage():
    storage = optuna.storages.InMemoryStorage()
    study = optuna.create_study(storage=storage, study_name="jobs")
    study.ask()  # a job that was killed, and so never ends its trial
    for _ in range(60):
        sampler = OptunaSampler(budget=60, seed=0)
        optuna.load_study(study_name="jobs", storage=storage, sampler=sampler).optimize(bowl, 1)
    assert len({tuple(trial.params.values()) for trial in study.trials}) == 61
    assert study.best_value < 0.01


def test_copies_of_one_sampler_do_not_repeat_each_other():
    storage = optuna.storages.InMemoryStorage()
    optuna.create_study(storage=storage, study_name="shared")
    copies = [
        optuna.load_study(
            study_name="shared", storage=storage, sampler=OptunaSampler(budget=80, seed=0)
        )
        for _ in range(4)
    ]
    for _ in range(20):
        trials = [study.ask() for study in copies]
        for study, trial, value in zip(copies, trials, [*map(bowl, trials)], strict=True):
            study.tell(trial, value)
    assert len({tuple(trial.params.values()) for trial in copies[0].trials}) == 80
    assert copies[0].best_value < 0.01
