"""A journal resumes for its own problem, and for no other."""

import json
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import Spy, sphere

import valleys

BOX = [(-5, 5)] * 2
SAMPLE = Path(__file__).parents[1] / "data" / "journal-v4.jsonl"
REFUSAL = "is now .* another file name .* known"


def run(fun, path, **options):
    return valleys.minimize(fun, BOX, journal=path, **{"budget": 30, "seed": 0, **options})


class Model:
    def __init__(self, table):
        self.table = table
        self.lock = threading.Lock()

    def loss(self, x):
        return sphere(x - self.table["centre"].to_numpy())


def shifted(x, centre):
    return sphere(x - centre)


PROBLEMS = {
    "closure": lambda c: {"fun": lambda x: sphere(x - c)},
    "args": lambda c: {"fun": shifted, "args": (np.full(2, c),)},
    "table": lambda c: {"fun": Model(pd.DataFrame({"centre": [c, 0]})).loss},
    "constraint": lambda c: {"fun": sphere, "constraints": lambda x: x[0] - c},
    "reported": lambda c: {"fun": lambda x: valleys.Outcome(sphere(x), {"cap": x[0] - c})},
    "workers": lambda c: {"fun": lambda x: sphere(x - c), "workers": map},
    "vectorized": lambda c: {"fun": lambda x: ((x - c) ** 2).sum(axis=1), "vectorized": True},
}


@pytest.mark.parametrize("kind", PROBLEMS)
def test_a_changed_input_is_refused_and_the_journal_left_whole(kind, tmp_path):
    path = tmp_path / "run.jsonl"
    first = run(path=path, **PROBLEMS[kind](1.0))
    before = path.read_bytes()
    with pytest.raises(ValueError, match=REFUSAL):
        run(path=path, budget=40, **PROBLEMS[kind](2.0))
    assert path.read_bytes() == before
    assert run(path=path, **PROBLEMS[kind](1.0)).fun == first.fun


def test_other_code_with_the_same_values_costs_one_call_once(tmp_path):
    path = tmp_path / "run.jsonl"
    first = run(sphere, path)
    spy = Spy(lambda x: float((x - 0.3) @ (x - 0.3)))
    for _ in range(2):
        assert run(spy, path).fun == first.fun
        assert spy.points.tolist() == [first.x.tolist()]


def test_under_noise_the_means_are_compared(tmp_path):
    path, rng = tmp_path / "run.jsonl", np.random.default_rng(0)
    options = {"budget": 200, "noisy": True}
    first = run(lambda x: sphere(x) + rng.normal(), path, **options)
    assert run(lambda x: rng.normal() + sphere(x), path, **options).fun == first.fun
    with pytest.raises(ValueError, match=REFUSAL):
        run(lambda x: sphere(x) + rng.normal() + 3, path, **options)


def test_ask_and_tell_checks_its_constraints(tmp_path):
    options = {"budget": 30, "journal": tmp_path / "run.jsonl"}
    with valleys.Optimizer(BOX, constraints=lambda x: x[0], **options) as optimizer:
        optimizer.tell(points := optimizer.ask(), [sphere(x) for x in points])
    with pytest.raises(ValueError, match="constraint 0 was"):
        valleys.Optimizer(BOX, constraints=lambda x: x[0] + 1, **options)


def test_another_model_or_loss_of_a_fit_is_refused(tmp_path):
    t = np.linspace(0, 5, 30)
    options = {"x": t, "y": np.exp(-t) + np.cos(99 * t) / 9, "journal": tmp_path / "fit.jsonl"}
    valleys.fit(lambda t, k: np.exp(-k * t), **options)
    with pytest.raises(ValueError, match=REFUSAL):
        valleys.fit(lambda t, k: 1 / (1 + k * t), **options)
    with pytest.raises(ValueError, match="different problem"):
        valleys.fit(lambda t, k: np.exp(-k * t), loss="cauchy", f_scale=0.01, **options)


FILES = {
    "model.py": (
        "import helper\n"
        "def loss(x):\n"
        "    print(file=open('calls.txt', 'a'))\n"
        "    return (x - helper.shift() - float(open('data/centre.txt').read())) ** 2\n"
    ),
    "helper.py": "def shift():\n    return 1.0\n",
    "data/centre.txt": "1.0",
    "python.toml": 'objective = "model.py:loss"\n[variables]\nx = [-5, 5]\n',
    "run.sh": 'echo >> calls.txt\n. ./material.inc\nawk "BEGIN { print ($1 - $c) ^ 2 }"\n',
    "material.inc": "c=1.0\n",
    "program.toml": 'command = ["sh", "run.sh", "{x}"]\n[variables]\nx = [-5, 5]\n',
}


@pytest.mark.parametrize(
    ("problem", "edited"),
    [("python", "helper.py"), ("python", "data/centre.txt"), ("program", "material.inc")],
)
def test_files_that_the_code_only_mentions_count_and_its_log_does_not(problem, edited, tmp_path):
    def calls_of_a_run(code=0):
        before = len(log.read_text())
        arguments = f"minimize {problem}.toml --budget 12 --journal run.jsonl".split()
        command = [sys.executable, "-B", "-m", "valleys", *arguments]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == code, done.stderr
        return len(log.read_text()) - before

    (tmp_path / "data").mkdir()
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    (log := tmp_path / "calls.txt").write_text("\n")
    assert [calls_of_a_run(), calls_of_a_run()] == [12, 0]
    (tmp_path / edited).write_text(FILES[edited] + "\n")
    assert calls_of_a_run() <= 1
    (tmp_path / edited).write_text(FILES[edited].replace("1.0", "2.0"))
    assert calls_of_a_run(code=2) == 1


def test_the_sample_of_version_4_opens_and_resumes(tmp_path):
    path = Path(shutil.copy(SAMPLE, tmp_path))
    assert json.loads(path.read_text().partition("\n")[0])["version"] == 4
    assert len(valleys.read_journal(path)) == 30
    spy = Spy(sphere)
    assert run(spy, path, budget=40).nfev == 40
    assert len(spy.calls) == 1 + 10
