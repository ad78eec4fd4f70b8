"""The manual's promises, under any combination of options. A new option is a new field here."""

import json
import math
import os
import signal
import tempfile
import zlib
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from helpers import ALL_METHODS
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint

import valleys
from valleys.journal.report import Summary
from valleys.journal.table import JournalTable

# Each kind of variable, with its lowest and highest value and one for a start.
KINDS = {
    "real": ((-2, 3), -2, 3, 1.5),
    "log": (valleys.Log(0.01, 10), 0.01, 10, 2),
    "integer": (valleys.Integer(-2, 4), -2, 4, 3),
    "switch": (valleys.Integer(0, 1), 0, 1, 1),
    "choice": (valleys.Choice(range(4)), 0, 3, 2),
    "ordered": (valleys.Choice(range(3), ordered=True), 0, 2, 0),
    "periodic": (valleys.Periodic(-1, 3), -1, 3, 2.5),
    "stepped": (valleys.Stepped(-1, 2, 0.25), -1, 2, 1.5),
    "fixed": ((1, 1), 1, 1, 1),
    "open": ((-1, None), -1, math.inf, 2),
}
GIVEN = "function", "equality", "linear", "kept"
REPORTED = "reported", "reported equality"
EXAMPLES = int(os.environ.get("COMBINATIONS", 80))
BUDGETS = [1, 2, 3, 7, 13, 31, 61, 101] + [400, 1500] * ("COMBINATIONS" in os.environ)


@dataclass(frozen=True)
class Setup:
    entry: str
    kinds: tuple
    named: bool
    constraints: frozenset
    method: str
    noisy: bool
    asynchronous: bool
    batch_size: int | None
    starts: int
    known: bool
    budget: int
    failing: str | None
    vectorized: bool
    seed: int
    jac: bool
    sigma0: float | None
    ftol: float | None


@st.composite
def setups(draw):
    """Only what the manual rules out is left out."""
    entry = draw(st.sampled_from(["minimize", "maximize", "optima", "ask and tell", "fit"]))
    fit, plain = entry == "fit", entry not in ("fit", "optima")
    allowed = [kind for kind in KINDS if not (fit and kind in ("choice", "ordered", "stepped"))]
    kinds = tuple(draw(st.lists(st.sampled_from(allowed), min_size=1, max_size=4)))
    methods = ["auto"] * 12 + ALL_METHODS * (plain and "choice" not in kinds)
    noisy = plain and draw(st.sampled_from([False, False, True]))
    method = draw(st.sampled_from(methods))
    follows = entry not in ("fit", "ask and tell") and method == "auto" and not noisy
    return Setup(
        entry,
        kinds,
        named=draw(st.booleans()),
        constraints=draw(st.frozensets(st.sampled_from(GIVEN + REPORTED * (not fit)), max_size=2)),
        method=method,
        jac=follows and draw(st.booleans()),
        noisy=noisy,
        asynchronous=draw(st.booleans()),
        batch_size=draw(st.sampled_from([None, None, 2, 5])),
        starts=draw(st.integers(0, 2)),
        known=not fit and draw(st.booleans()),
        budget=draw(st.sampled_from(BUDGETS)),
        failing=draw(st.sampled_from([None, None, "nan", "raise", "always"])),
        vectorized=plain and entry != "ask and tell" and draw(st.booleans()),
        seed=draw(st.integers(0, 99)),
        sigma0=None if fit else draw(st.sampled_from([None, None, 0.1])),
        ftol=None if fit else draw(st.sampled_from([None, None, 1e-2])),
    )


class Problem:
    """Counts every call. Its noise follows from the point and the number of visits to it."""

    def __init__(self, setup, visits=()):
        self.setup, self.calls, self.visits, self.values = setup, [], Counter(visits), []
        self.sign = -1 if setup.entry == "maximize" else 1
        self.box, self.low, self.high, self.start = map(
            list, zip(*map(KINDS.get, setup.kinds), strict=True)
        )
        self.names = [f"v{k}" for k in range(len(self.box))]

    def _dependencies(self):
        """Its counts of calls are no input, so a resumed run needs no check."""
        return [repr(self.setup)]

    def fails(self, x):
        return self.setup.failing == "always" or (
            self.setup.failing and math.sin(5 * x.sum()) > 0.5
        )

    def residuals(self, x):
        return np.append(np.minimum(x, 1e9) - 0.7, np.sin(3 * x[0]))

    def outcome(self, x, noise=0.0):
        value = self.sign * (self.residuals(x) @ self.residuals(x) + noise)
        if not self.setup.constraints & set(REPORTED):
            return value
        return valleys.Outcome(
            value,
            {"cap": x[0] - 0.5} if "reported" in self.setup.constraints else (),
            [1e-3 * (x[-1] - 1)] * ("reported equality" in self.setup.constraints),
            outputs={"sum": x.sum()},
        )

    def gradient(self, x=None, **named):
        x = np.array([named[name] for name in self.names], float).T if named else x
        slopes = 2 * (x - 0.7) * (x < 1e9)
        slopes[..., 0] += 3 * np.sin(6 * x[..., 0])
        return self.sign * slopes

    def holds(self, x, slack):
        """`slack` is that of an equality whose size is 1."""
        rules = {"function": x[0] <= 1, "linear": x.sum() >= 2 - 1e-8 * slack, "kept": x[-1] <= 2}
        rules |= {"reported": x[0] <= 0.5, "equality": abs(x.sum() - 3) <= slack}
        rules["reported equality"] = abs(x[-1] - 1) <= 1e3 * slack
        return all(rules[name] for name in self.setup.constraints)

    def one(self, x):
        if self.fails(x):
            if self.setup.failing == "raise" and self.setup.entry != "ask and tell":
                raise KeyError("no mesh")
            return self.residuals(x) * np.nan if self.setup.entry == "fit" else math.nan
        self.visits[key := x.tobytes()] += 1
        noise = zlib.crc32(key, self.visits[key]) / 2**32 * self.setup.noisy
        return self.residuals(x) if self.setup.entry == "fit" else self.outcome(x, noise)

    def __call__(self, x=None, **named):
        x = np.array([named[name] for name in self.names], float).T if named else x
        rows = list(np.atleast_2d(x).copy())
        self.calls += rows
        if any(map(self.fails, rows)) and self.setup.failing == "raise" and len(rows) > 1:
            raise KeyError("no mesh")
        return [*map(self.one, rows)] if self.setup.vectorized else self.one(rows[0])

    def options(self):
        setup, first = self.setup, (lambda x=None, **named: (named["v0"] if named else x[0]) - 1)
        rules = {
            "function": first,
            "equality": NonlinearConstraint(np.sum, 3, 3),
            "linear": LinearConstraint(np.ones((1, len(self.box))), 2, np.inf),
            "kept": NonlinearConstraint(lambda x: x[-1], -np.inf, 2, keep_feasible=True),
        }
        options = {
            "bounds": dict(zip(self.names, self.box, strict=True)) if setup.named else self.box,
            "constraints": [rules[name] for name in GIVEN if name in setup.constraints],
            "x0": [self.start, self.low][: setup.starts] or None,
            **{
                name: getattr(setup, name)
                for name in ("budget", "seed", "batch_size", "asynchronous")
            },
        }
        if setup.entry != "fit":
            options |= {"sigma0": setup.sigma0 if setup.starts else None, "ftol": setup.ftol}
        if setup.entry not in ("fit", "optima"):
            options |= {"method": setup.method, "noisy": setup.noisy}
        if setup.known:
            options["known"] = [self.known], [self.outcome(self.known)]
        return options

    @property
    def known(self):
        return np.ones(len(self.box))

    def solve(self, journal=None):
        options = self.options() | {"journal": journal}
        if self.setup.entry == "ask and tell":
            return self._ask_and_tell(options)
        call = {"fit": valleys.least_squares, "optima": valleys.find_optima}.get(self.setup.entry)
        options |= {"vectorized": True} if self.setup.vectorized else {}
        options |= {"jac": self.gradient} if self.setup.jac else {}
        options |= {"on_error": "skip"} if self.setup.failing == "raise" else {}
        return (call or getattr(valleys, self.setup.entry))(self, **options)

    def _ask_and_tell(self, options):
        with valleys.Optimizer(**options) as optimizer:
            out = []
            while out or not optimizer.done:
                out += list(optimizer.ask(3 - len(out)))
                if out or not optimizer.done:
                    x = out.pop(len(out) // 2)
                    optimizer.tell([x], [self(x)])
            return optimizer.result


@contextmanager
def no_hang():
    def stuck(*_):
        raise TimeoutError("the run does not end")

    previous = signal.signal(signal.SIGVTALRM, stuck)
    signal.setitimer(signal.ITIMER_VIRTUAL, 120)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


def check_the_calls(problem, result):
    setup, points = problem.setup, np.reshape(problem.calls, (-1, len(problem.box)))
    assert len(points) == result.nfev <= setup.budget
    assert ((problem.low <= points) & (points <= problem.high)).all()
    whole = [isinstance(entry, valleys.Integer) for entry in problem.box]
    assert not (points[:, whole] % 1).any()
    assert "kept" not in setup.constraints or (points[:, -1] <= 2).all()
    stepped = any(whole) and (
        setup.entry != "fit" or set(setup.kinds) <= {"integer", "switch", "fixed"}
    )
    retried = setup.vectorized and setup.failing == "raise"
    if not (setup.noisy or retried):
        # One evaluation may repeat the best point.
        assert not stepped or len(np.unique(points, axis=0)) >= len(points) - 1
        assert not (setup.known and (points == problem.known).all(axis=1).any())


def check_the_answer(problem, result):
    setup = problem.setup
    points = [x for x in problem.calls if not problem.fails(x)] + [problem.known] * setup.known
    if setup.vectorized and setup.failing == "raise":  # some were lost with their batch
        points = [
            x for x in points if x.tobytes() in problem.visits or (x is points[-1] and setup.known)
        ]
    feasible = [problem.residuals(x) @ problem.residuals(x) for x in points if problem.holds(x, 0)]
    if result.success:
        assert problem.holds(result.x, 1e-4)
        assert any(np.array_equal(result.x, x) for x in points)
        assert result.optima[0].fun == result.fun
    if not setup.noisy:
        own = problem.residuals(result.x) @ problem.residuals(result.x)
        assert result.success or not feasible or "No descent has converged" in result.message
        assert not result.success or problem.sign * result.fun == pytest.approx(own, 1e-12)
        assert own <= min(feasible, default=math.inf) * (1 + 1e-6) + 1e-20 or not result.success


def check_the_report(path, result):
    table, report = valleys.read_journal(path), Summary(JournalTable(path)).to_dict()
    assert report["nfev"] == result.nfev
    json.dumps(report, allow_nan=False)
    assert report["best"] == table.attrs["best"]
    if result.success or "No descent has converged" in result.message:
        best = report["best"]
        assert ([*best["params"].values()], best["fun"]) == (result.x.tolist(), result.fun)
        assert (best["violation"], best["outputs"]) == (0, result.outputs)
        assert table.iloc[best["row"], 1 : 1 + len(result.x)].tolist() == result.x.tolist()
        assert table["status"][best["row"]] == "feasible"
    elif result.fun_error is None:
        assert "feasible" not in set(table["status"])


def check_a_resume(setup, path, result, share):
    lines = path.read_bytes().splitlines(keepends=True)
    cut = 1 + int(share * (len(lines) - 1))
    path.write_bytes(b"".join(lines[:cut]) + b"".join(lines[cut : cut + 1])[:9])
    kept = [
        entry for entry in map(json.loads, lines[1:cut]) if "x" in entry and "known" not in entry
    ]
    again = Problem(setup, [np.array(e["x"]).tobytes() for e in kept if e["f"] != "nan"])
    resumed = again.solve(path)
    assert len(again.calls) + sum(1 + ("retried" in entry) for entry in kept) == resumed.nfev
    reordered = setup.asynchronous and setup.entry == "ask and tell"
    if not (reordered or (setup.vectorized and setup.failing == "raise")):
        assert resumed.to_dict() == result.to_dict()
    check_the_report(path, resumed)


@settings(max_examples=EXAMPLES)
@given(setups(), st.floats(0, 1))
def test_any_options_keep_the_promises(setup, share):
    with tempfile.TemporaryDirectory() as folder, no_hang():
        problem, path = Problem(setup), Path(folder, "run.jsonl")
        result = problem.solve()
        check_the_calls(problem, result)
        check_the_answer(problem, result)
        assert Problem(setup).solve(path).to_dict() == result.to_dict()
        check_the_report(path, result)
        check_a_resume(setup, path, result, share)
