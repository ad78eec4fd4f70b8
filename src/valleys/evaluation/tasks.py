"""A worker's side of whole searches. Each is a small run, with a gate of its own.

A call works for a fraction of a second, and reports. A search that is unfinished by then stays in
the worker's memory until a later call goes on with it. So the caller can end a run at any time,
through any executor, by making no more calls.
"""

import json
import time
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from valleys._arrays import Array
from valleys.engine.gate import Gate
from valleys.engine.options import Options
from valleys.engine.replay import replay
from valleys.engine.session import new_run
from valleys.engine.setup import Setup
from valleys.evaluation.local import LocalEvaluator
from valleys.evaluation.remote import Raised
from valleys.journal.format import Entry, Evaluation, decode, encode
from valleys.methods.auto.division import Task
from valleys.methods.auto.method import Auto
from valleys.problem.judge import Judge
from valleys.problem.objective import Objective
from valleys.problem.records import Record
from valleys.problem.space import Space
from valleys.search.answer import Answer
from valleys.search.archive import Archive
from valleys.search.protocol import Point

_NOT_FOR_TASKS = (
    "workers",
    "batch_size",
    "journal",
    "callback",
    "time_limit",
    "known",
    "x0",
    "sigma0",
)
_NAP_SECONDS = 0.02  # of a worker that has nothing to go on with


class Start(NamedTuple):
    """A task with all that its run needs."""

    task: Task
    budget: int  # The task plans for its allowance, but may spend no more than this.
    known: Record | None
    lines: list[bytes]  # its records in the journal, which it replays


class Call(NamedTuple):
    """Start a task, or else go on with any of the `paused` ones that this worker holds."""

    start: Start | None
    paused: frozenset[int]
    seconds: float
    most: int  # evaluations


@dataclass
class Report:
    """What a call has done. The counts are those of the whole task so far."""

    number: int
    nfev: int
    failures: int
    best: Record | None
    point: Point  # the best in the cube, with its merit
    phase: str
    lines: bytes  # for the journal
    first_error: str | None
    raised: Raised | None
    has_ended: bool
    # These two only for a task that runs the whole of `auto`.
    archive: Archive | None = None
    landscape: Array | None = None
    answer: Answer | None = None  # if the values have turned out to be random


class _Lines:
    """Stands in for a journal, and gathers one task's lines for the caller to write."""

    def __init__(self, task: int) -> None:
        self._task = task
        self.lines: list[bytes] = []

    def add(self, record: Record, asked: int = 0) -> None:
        self.lines.append(encode(Evaluation(record, task=self._task)))

    def note(self, entry: Entry) -> None:
        """Ignore a change of the cluster's size, which no task sees."""

    def note_tolerance(self, judge: Judge) -> None:
        """Ignore the tolerances of equalities, which no task has."""


class TaskRunner:
    """The function that workers call. It travels once, with the objective and the constraints."""

    def __init__(self, objective: Objective, space: Space, options: Options) -> None:
        self._objective = objective
        self._space = space
        self._has_journal = options.journal is not None
        self._first_look = (
            {"x0": options.x0, "sigma0": options.sigma0} if options.sigma0 is not None else {}
        )
        absent: dict[str, Any] = dict.fromkeys(_NOT_FOR_TASKS)
        self._options = replace(options, **absent)
        self._paused: dict[int, Gate] = {}

    def __call__(self, call: Call) -> Report | None:
        if call.start is not None:
            return self._advance(call.start.task.number, self._open(call.start), call)
        for number in sorted(call.paused):
            if (gate := self._paused.pop(number, None)) is not None:
                return self._advance(number, gate, call)
        time.sleep(_NAP_SECONDS)
        return None

    def _open(self, start: Start) -> Gate:
        """Return the gate of a task's run, which has replayed the task's records."""
        task = start.task
        first_look = self._first_look if task.number == 0 else {}
        options = replace(self._options, method=task.method, budget=start.budget, **first_look)
        setup = Setup(self._space, options)
        gate = Gate(setup, new_run(setup, task.seed, 1), [task.allowance])
        if start.known is not None:
            gate.absorb(replace(start.known, known=True))
            # To look every point up would cost more than a cheap function's one repeat.
            gate.cache.active = gate.cache.remembers_visits
        gate.begin()
        replay(gate, (decode(json.loads(line), self._space.size) for line in start.lines), False)
        if self._has_journal:
            gate.journal = _Lines(task.number)
        return gate

    def _advance(self, number: int, gate: Gate, call: Call) -> Report:
        """Evaluate until the task ends, or the call's time or evaluations are used."""
        evaluator = LocalEvaluator(self._objective)
        deadline = time.monotonic() + call.seconds
        left = call.most
        raised = None
        try:
            while gate.stop is None and left > 0 and time.monotonic() < deadline:
                size = gate.open[0].missing
                evaluator.evaluate(gate, None if size <= left else left)
                left -= size
        except Exception as error:
            raised = Raised.of(error)
        report = _report(number, gate, raised)
        if not report.has_ended:
            self._paused[number] = gate
        return report


def _report(number: int, gate: Gate, raised: Raised | None) -> Report:
    incumbent = gate.incumbent()
    lines = gate.journal.lines if isinstance(gate.journal, _Lines) else []
    report = Report(
        number=number,
        nfev=incumbent.nfev,
        failures=incumbent.failures,
        best=incumbent.best.record if incumbent.best else None,
        point=gate.run.best,
        phase=gate.phase,
        lines=b"".join(lines),
        first_error=gate.stopping.first_error,
        raised=raised,
        has_ended=gate.stop is not None or raised is not None,
    )
    lines.clear()
    if isinstance(gate.setup.method, Auto):
        report.archive = gate.run.archive
        report.landscape = gate.ledger.landscape
    report.answer = gate.repeatability.answer()
    return report
