"""The caller's side of whole searches: it leases out the budget, and takes in the reports.

The leases together never exceed the budget. What a dead worker may have spent is not leased again.
"""

import json
import math
import time
from dataclasses import dataclass

import numpy as np

from valleys.engine.gate import Gate
from valleys.engine.session import Session
from valleys.evaluation.pool import Pool, WorkerDiedError
from valleys.evaluation.tasks import Call, Report, Start
from valleys.journal.format import Evaluation, decode
from valleys.methods.auto.division import Division, Task
from valleys.problem.records import Record
from valleys.results.result import Stop
from valleys.search.driving import update
from valleys.search.protocol import Point

_SLICE_SECONDS = 0.3  # of one call, so that a run ends within a second of being told to
_OVERDUE_SECONDS = 0.7  # without a call, after which a paused task is sought on every worker
_LOST_SECONDS = 3.0  # after which its worker is taken to have died
_FIRST_ROUND = 2000  # evaluations per variable and worker, where there is only a time limit


@dataclass
class _Lease:
    """A task that is under way."""

    task: Task
    budget: int
    recorded: int  # evaluations that the journal had before
    lines: list[bytes] | None  # those, until the task has reported them
    point: Point
    nfev: int = 0
    failures: int = 0
    most: int = 0  # the largest call that may have gone on with it
    paused_at: float | None = None
    sought_until: int | None = None  # If the calls before this one bring no word, it is lost.


class Dispatcher:
    """Keeps the workers of a pool running the tasks of a `Division`.

    Parameters
    ----------
    session
        The run.
    pool
        Its function must be a `TaskRunner`.
    cost
        The seconds of an evaluation, as far as they are known.
    """

    def __init__(self, session: Session, pool: Pool, cost: float) -> None:
        self._session = session
        self._gate = gate = session.gate
        self._pool = pool
        self._cost = cost
        self._division = Division(gate.run, session.searches, session.seed)
        self._budgets = list(gate.rounds.budgets)
        self._round = _FIRST_ROUND * gate.run.dim * session.searches
        self._leases: dict[int, _Lease] = {}
        self._calls: dict[int, int | None] = {}  # the task that each open call has started
        self._count = 0  # of calls
        self._records: dict[bytes, Record] = {}  # of the best point of each task, by its place
        self._archives: dict[int, Report] = {}
        self._planned = gate.ledger.incumbent.nfev
        self._lost = 0  # evaluations that dead workers may have made
        self._errors: list[BaseException] = []
        if best := gate.ledger.incumbent.best:
            self._records[gate.run.best.x.tobytes()] = best.record

    @property
    def remark(self) -> str:
        if not self._lost:
            return ""
        return f" Workers died, and up to {self._lost:,} evaluations were lost with them."

    def evaluate(self, gate: Gate) -> None:
        """Keep the workers busy until one of them reports."""
        completed = gate.completed
        try:
            while gate.completed == completed and not (gate.stop or self._errors):
                self._fill()
                if self._calls:
                    self._collect()
                    self._give_up_the_silent()
                else:
                    gate.stop = Stop.BUDGET
                gate.check_clock()
        except KeyboardInterrupt:
            self.drain(gate)  # The open calls end in a moment, and have values that must count.
            raise
        if self._errors:
            self.drain(gate)

    def drain(self, gate: Gate) -> None:
        """Await the open calls, and put together what the tasks have learnt."""
        while self._pool.load:
            self._collect()
        self._count_the_unreplayed()
        self._merge_archives()
        if self._errors:
            raise self._errors[0]

    def _room(self) -> float:
        """Return how many evaluations are neither spent, recorded, leased nor lost."""
        leased = sum(lease.budget - lease.nfev for lease in self._leases.values())
        recorded = sum(map(len, self._session.task_lines.values()))
        return self._gate.budget - self._gate.ledger.incumbent.nfev - leased - recorded - self._lost

    def _fill(self) -> None:
        """Give every worker a call: to go on with a paused task, or to start a new one."""
        while len(self._calls) < self._pool.recount():
            paused = [one for one in self._leases.values() if one.paused_at is not None]
            wanted = [one for one in paused if one.sought_until is None]
            resuming = sum(task is None for task in self._calls.values())
            is_overdue = resuming >= len(paused) and self._is_overdue(wanted)
            start = None if resuming < len(wanted) or is_overdue else self._next_start()
            if start is None and not (wanted and (resuming < len(wanted) or is_overdue)):
                return
            most = max(1, math.ceil(_SLICE_SECONDS / self._cost))
            for lease in wanted if start is None else [self._leases[start.task.number]]:
                lease.most = max(lease.most, most)
            seconds = min(_SLICE_SECONDS, self._gate.deadline - time.monotonic())
            numbers = frozenset(lease.task.number for lease in wanted)
            self._calls[self._count] = start.task.number if start else None
            self._pool.add(self._count, Call(start, numbers, seconds, most), attempts=1)
            self._count += 1

    def _is_overdue(self, paused: list[_Lease]) -> bool:
        latest = time.monotonic() - _OVERDUE_SECONDS
        return any((lease.paused_at or math.inf) < latest for lease in paused)

    def _next_start(self) -> Start | None:
        """Lease out the next task, if there is one for now."""
        division = self._division
        while True:
            if (task := division.next_task()) is None:
                if not (division.is_spent and self._extend()):
                    return None
                continue
            lines = self._session.task_lines.pop(task.number, [])
            budget = int(max(min(task.allowance, self._room()), len(lines)))
            nowhere = Point(np.empty(0), math.inf)
            if not budget:
                division.note(task, nowhere, task.allowance)
                continue
            self._leases[task.number] = _Lease(task, budget, len(lines), lines, nowhere)
            known = self._records[task.start.x.tobytes()] if task.start else None
            return Start(task, budget, known, lines)

    def _extend(self) -> bool:
        """Give the division its next budget. Returns False if there is none."""
        while self._budgets and self._budgets[0] is not None:
            size = (self._budgets.pop(0) or 0) - self._planned
            if size > 0:
                break
        else:
            size = int(min(self._room(), self._round if self._budgets else math.inf))
            self._round *= 2
        if size > 0:
            self._planned += size
            self._division.extend(size)
        return size > 0

    def _collect(self) -> None:
        """Wait for some calls to end, and take in their reports."""
        for call, report, _ in self._pool.finished():
            started = self._calls.pop(call)
            if isinstance(report, Report):
                self._take(report)
            elif isinstance(report, WorkerDiedError):
                if started is not None:
                    self._lose(self._leases[started])
            elif report is not None:
                self._errors.append(report)

    def _take(self, report: Report) -> None:
        """Write a report to the journal, count it, and pause or end its task."""
        gate = self._gate
        lease = self._leases[report.number]
        if journal := self._session.journal:
            journal.add_lines(report.lines)
        evaluations = report.nfev - lease.nfev
        if lease.lines == [] or lease.nfev:  # A replay says nothing of the cost.
            self._time(evaluations)
        gate.count(evaluations, report.failures - lease.failures, report.best)
        gate.phase = report.phase
        gate.stopping.first_error = gate.stopping.first_error or report.first_error
        lease.nfev = report.nfev
        lease.failures = report.failures
        lease.lines = None
        lease.point = report.point
        lease.paused_at = time.monotonic()
        lease.sought_until = None
        if report.best is not None and report.point.f <= self._division.best.f:
            self._records[report.point.x.tobytes()] = report.best
        if report.archive is not None:
            self._archives[report.number] = report
        if report.answer is not None:
            update(gate.run, answer=report.answer)
        if report.raised is not None:
            self._errors.append(report.raised.rebuild())
        if report.has_ended:
            del self._leases[report.number]
            self._division.note(lease.task, report.point, report.nfev)
        if gate.stopping.reason(exhausted=False) is Stop.TARGET:
            gate.stop = gate.stop or Stop.TARGET

    def _time(self, evaluations: int) -> None:
        """Follow the cost of an evaluation with its search's own work, which sizes the calls."""
        if evaluations:
            self._cost = min(self._pool.timings[-1][0] / evaluations, 2 * self._cost)

    def _give_up_the_silent(self) -> None:
        """Stop asking for a task that no worker goes on with, and then count it as lost."""
        earliest_call = min(self._calls, default=self._count)
        for lease in list(self._leases.values()):
            if lease.sought_until is not None and lease.sought_until <= earliest_call:
                self._lose(lease)
            elif lease.paused_at and time.monotonic() > lease.paused_at + _LOST_SECONDS:
                lease.sought_until = lease.sought_until or self._count

    def _lose(self, lease: _Lease) -> None:
        """End a task whose worker has died. What it has reported stands."""
        del self._leases[lease.task.number]
        if lease.lines:
            self._session.task_lines[-1 - lease.task.number] = lease.lines
        spent = max(lease.nfev, lease.recorded)
        unknown = min(lease.most, lease.budget - spent)
        self._lost += unknown
        self._division.note(lease.task, lease.point, spent + unknown)

    def _count_the_unreplayed(self) -> None:
        """Count the journal's records that no task has come to replay."""
        gate = self._gate
        task_lines = self._session.task_lines
        for number in list(task_lines):
            for line in task_lines.pop(number):
                entry = decode(json.loads(line), gate.space.size)
                assert isinstance(entry, Evaluation)
                gate.absorb(entry.record)

    def _merge_archives(self) -> None:
        """List the valleys of the long task that went deepest, with the evidence of them all.

        Those of two tasks cannot be listed together, since no hill-valley test has told them apart.
        """
        reports = [self._archives.pop(number) for number in sorted(self._archives)]
        if not reports:
            return
        deepest = min(reports, key=lambda report: report.point.f)
        assert deepest.archive is not None
        deepest.archive.ends = [end for one in reports if one.archive for end in one.archive.ends]
        update(self._gate.run, archive=deepest.archive)
        self._gate.ledger.landscape = deepest.landscape
