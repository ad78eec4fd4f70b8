"""Digests of some sixty short seeded runs, to show that a rewrite has changed no result.

    python benchmarks/seeded_runs.py before.json    # the first call records
    python benchmarks/seeded_runs.py before.json    # later calls compare

A digest covers every point that a run asks for, and its printed result. It repeats only with the
same libraries on the same kind of processor, so the file is not kept in the repository.
"""

import functools
import hashlib
import json
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint, NonlinearConstraint

import valleys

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


def _fit(residuals: Callable, bounds: None, **options: object) -> object:
    return valleys.fit(
        lambda t, a, b, c: residuals(np.array([a, b, c])) + t, _TIMES, _TIMES, **options
    )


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
    "published": [
        _probe(_rugged, 6000, method=name)
        for name in (
            *("cma-es", "ipop-cma-es", "restart-cma-es", "kbp-laf-cmaes", "laf", "laf-cma-es"),
            *("ebo-with-cmar", "spsrdemms"),
        )
    ],
    "options": [
        _probe(lambda x: _curved(x / 1e6), 3000, [(None, None)] * 3, x0=np.ones(3)),
        _probe(lambda x: _curved(x * 1e9), 3000, [(-5, 5)] * 3),
        _probe(_curved, None, _BOX[:3]),
        _probe(_rugged, 900, [valleys.Periodic(0, 1), valleys.Log(0.1, 9), *_BOX[:1]]),
        _probe(_rugged, 500, [valleys.Integer(0, 5)] * 3),
        _probe(_rugged, 1500, known=(np.eye(4), np.arange(9.0, 13)), x0=np.zeros(4)),
        _probe(_rugged, 900, method="cma-es", batch_size=4, asynchronous=True),
        _probe(_rugged, 1500, call=valleys.maximize, batch_size=4, noisy=True),
        _probe(lambda x: (_rugged(x), -_rugged_slopes(x)), 1500, jac=True),
        _probe(lambda x: (_rugged(x), _rugged_slopes(x)), 900, jac=True, constraints=_CIRCLE),
        _probe(
            lambda x: (_rugged(x), _rugged_slopes(x)), 5000, _BOX * 4, valleys.find_optima, jac=True
        ),
        _probe(_rugged, 3000, _BOX[:2], valleys.find_optima, constraints=_CIRCLE),
        _probe(_rugged, 3000, _BOX[:2], valleys.find_optima, batch_size=4),
        _probe(_ringing, 3000, None, _fit, sigma=0.1, sigma_x=0.01),
        _probe(_ringing, 2000, None, _fit, loss="huber", f_scale=0.1),
        _probe(_ringing, 2000, [(0, 9)] * 3, valleys.least_squares, constraints=lambda p: p[0] - 1),
    ],
}


def digests() -> dict[str, str]:
    found = {}
    for kind, probes in _PROBES.items():
        for number, (solve, fun) in enumerate(probes):
            digest = hashlib.sha256()
            result = solve(lambda x, fun=fun, digest=digest: digest.update(x.tobytes()) or fun(x))
            digest.update(str(result).encode())
            found[f"{kind} {number}"] = digest.hexdigest()[:10]
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    record = Path(sys.argv[1])
    now = digests()
    if not record.exists():
        record.write_text(json.dumps(now, indent=1))
    changed = [name for name, old in json.loads(record.read_text()).items() if now[name] != old]
    print(f"{len(now) - len(changed)} of {len(now)} runs are unchanged", *changed, sep="\n  ")
    sys.exit(bool(changed))
