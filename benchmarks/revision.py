"""Names the behaviour that made a stored result, so that a stale one cannot pass for current.

A key is a digest of every point that some short seeded runs ask for. Rewriting the source leaves it
alone, and any change to what those runs do moves it. Each folder of results has the key of the
searches that it measures.
"""

import contextlib
import functools
import hashlib
import io
import json
import os
import platform
import subprocess
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from llvmlite.binding import get_host_cpu_name
from scipy.optimize import LinearConstraint, NonlinearConstraint
from stored import RESULTS
from threadpoolctl import threadpool_info

import valleys

RELEASED = "4395f3a"
KEYS = Path(__file__).parent / "results" / "behaviour.json"
_BOX, _TIMES = [(-3.0, 3.0)] * 4, np.linspace(0, 5, 40)
_WHOLE = [valleys.Integer(-3, 3)] * 2 + _BOX[:2]
_MIXED = [valleys.Choice(range(4)), *_BOX[1:]]


def _rugged(x: np.ndarray) -> float:
    z = np.cumsum(x) - 0.7
    return float(np.sum(z * z + 10 * (1 - np.cos(2 * np.pi * z))))


def _rugged_slopes(x: np.ndarray) -> np.ndarray:
    z = np.cumsum(x) - 0.7
    return np.cumsum((2 * z + 20 * np.pi * np.sin(2 * np.pi * z))[::-1])[::-1]


def _washboard(x: np.ndarray) -> tuple[float, np.ndarray]:
    strains, angles = np.diff(x, prepend=x[0], append=x[-1]), 5 * x + np.arange(len(x)) ** 2
    return strains @ strains - np.cos(angles).sum(), 5 * np.sin(angles) - 2 * np.diff(strains)


def _curved(x: np.ndarray) -> float:
    return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))


def _sum_of_parts(x: np.ndarray) -> float:
    return _rugged(x[:2]) + _curved(x[2:])


def _ringing(p: np.ndarray) -> np.ndarray:
    measured = 2 * np.exp(-_TIMES / 2) * np.sin(3 * _TIMES) + np.cos(99 * _TIMES) / 20
    return p[0] * np.exp(-_TIMES / p[1]) * np.sin(p[2] * _TIMES) - measured


def _fit(residuals: Callable, bounds: None, **options: object) -> None:
    valleys.fit(lambda t, a, b, c: residuals(np.array([a, b, c])) + t, _TIMES, _TIMES, **options)


def _campaign(fun: Callable, bounds: list, budget: int, seed: int) -> None:
    named, runs = dict(zip("abcd", bounds, strict=True)), None
    for _ in range(budget // 4):
        new = valleys.suggest(named, runs, 4, budget=budget, seed=seed)
        new["fun"] = [fun(x) for x in new[list(named)].to_numpy(float)]
        runs = pd.concat([runs, new], ignore_index=True)


def _probe(fun: Callable, budget: int, bounds: object = _BOX, call=valleys.minimize, **options):
    return functools.partial(call, bounds=bounds, budget=budget, seed=0, **options), fun


_CIRCLE = NonlinearConstraint(lambda x: x @ x, 2, 2)
_PROBES = {
    "small": [_probe(_curved, 80), _probe(_rugged, 80), _probe(_rugged, 200, _BOX * 2)],
    "large": [_probe(f, n) for f in (_rugged, _sum_of_parts) for n in (2400, 16_000)],
    "rounded": [_probe(lambda x: float(f"{_curved(x):.6g}"), n, _BOX * 2) for n in (200, 1500)],
    "constrained": [
        _probe(_rugged, 2000, constraints=[lambda x: x[0] - x[1], _CIRCLE]),
        _probe(_curved, 700, _WHOLE, constraints=lambda x: x @ x - 2),
        _probe(_curved, 700, _WHOLE, constraints=LinearConstraint(np.ones(4), 1, 1)),
    ],
    "costly": [
        _probe(lambda x: valleys.Outcome(_curved(x), [x @ x - 3]), 30, box, batch_size=n)
        for n, box in ((1, _MIXED), (3, _MIXED), (1, _BOX))
    ]
    + [_probe(lambda x: _curved(x) + np.sin(1e9 * x.sum()), 30, _MIXED, noisy=True)],
    "campaign": [_probe(_curved, 24, _WHOLE, _campaign)],
    "choices": [_probe(_rugged, n, _MIXED) for n in (40, 700)],
    "noisy": [
        _probe(lambda x: _curved(x) + np.sin(1e9 * x.sum()), n, noisy=True) for n in (400, 3000)
    ],
    "workers": [_probe(_rugged, 3000, batch_size=8, asynchronous=a) for a in (False, True)],
    "optima": [_probe(_rugged, 6000, _BOX[:2], valleys.find_optima, gap=g) for g in (0, np.inf)]
    + [_probe(_rugged, 4000, _BOX * 3, valleys.find_optima)],
    "fit": [
        _probe(_ringing, 600, [(0, 9)] * 3, valleys.least_squares),
        _probe(_ringing, 900, None, _fit),
        _probe(
            lambda p: _ringing(p).round(5), 600, [valleys.Log(0.1, 9)] * 3, valleys.least_squares
        ),
    ],
    "gradient": [
        _probe(lambda x: (_rugged(x), _rugged_slopes(x)), n, _BOX * 3, jac=True)
        for n in (900, 12_000)
    ]
    + [_probe(lambda x: (_rugged(x), _rugged_slopes(x)), 4000, _BOX * 15, jac=True)]
    + [_probe(_washboard, 4000, _BOX * 15, jac=True)],
    "cma-es": [_probe(_rugged, 2000, method=name) for name in ("cma-es", "kbp-laf-cmaes")],
}
# The searches that each folder of results measures.
_MEASURED = {
    "ablation": ["small", "large", "rounded", "constrained", "choices", "workers"],
    "bbob": ["small", "large"],
    "campaigns": ["campaign"],
    "cec2013": ["large"],
    "choices": ["choices"],
    "constrained": ["constrained"],
    "costly": ["small", "costly"],
    "deceptive": ["large"],
    "fits": ["fit"],
    "gradients": ["gradient"],
    "known": ["large", "constrained"],
    "minima": ["optima"],
    "mixed": ["large"],
    "niching": ["optima"],
    "noise": ["noisy"],
    "optuna": ["small", "costly", "choices", "workers"],
    "outlook": ["optima"],
    "parallel": ["workers"],
    "precision": ["small", "rounded"],
    "quick": ["small", "large", "constrained", "optima"],
    "real": ["large"],
    "small": ["small", "large"],
    "speed": ["large", "cma-es"],
}


@functools.cache
def _points_asked(kind: str) -> bytes:
    digest = hashlib.sha256()
    # The gate's final repeat of the best point is no part of a search.
    with mock.patch("valleys.engine.repeatability.LEAST_EVALUATIONS", np.inf):
        for solve, fun in _PROBES[kind]:
            solve(lambda x, fun=fun: digest.update(x.tobytes()) or fun(x))
    return digest.digest()


def current(folder: str) -> str:
    kinds = _MEASURED[Path(folder).parts[0]]
    return hashlib.sha256(b"".join(map(_points_asked, kinds))).hexdigest()[:10]


def own_path(folder: str, name: str) -> Path:
    """Where our own runs go, if they are made now."""
    return RESULTS / folder / f"{name}@{current(folder)}.csv"


def arithmetic() -> list[object]:
    """A seed repeats a run only under the same."""
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba")}
    kernels = sorted({str(pool.get("architecture")) for pool in threadpool_info()} - {"None"})
    sample = np.random.default_rng(0).random((60, 60))
    rounding = hashlib.sha256(np.linalg.eigh(np.exp(sample @ sample.T / 9))[0].tobytes())
    return [libraries, platform.machine(), get_host_cpu_name(), kernels, rounding.hexdigest()[:10]]


def measured_now() -> dict[str, object]:
    return {"arithmetic": arithmetic(), "keys": {folder: current(folder) for folder in _MEASURED}}


def published() -> dict:
    """What `measured_now` gave when the manual's tables were last written."""
    return json.loads(KEYS.read_text())


def rounds_as_published() -> bool:
    return published()["arithmetic"] == arithmetic()


@contextlib.contextmanager
def released_environment() -> Iterator[dict[str, str]]:
    """The variables with which a new process imports the released source."""
    command = ["git", "archive", RELEASED, "src"]
    archive = subprocess.check_output(command, cwd=Path(__file__).parents[1])
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield os.environ | {"PYTHONPATH": f"{folder}/src"}
