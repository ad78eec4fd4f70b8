"""Every evaluation passes here. The gate owns the budget, the best point and the journal."""

import contextlib
import math
import os
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.engine.batch import FREE, Batch
from valleys.engine.cache import Memo
from valleys.engine.ledger import Ledger, Standing
from valleys.engine.linear import linear_rules
from valleys.engine.rescaling import Framing
from valleys.engine.rounds import Rounds
from valleys.engine.settings import Settings, draw_seed
from valleys.journal.writer import Journal
from valleys.problem.judge import Feasibility
from valleys.problem.outcomes import residuals_of
from valleys.problem.records import Readings, Record, Resize, record_of
from valleys.results.result import Result, Stop
from valleys.results.summary import Ending, report
from valleys.search.archive import Archive
from valleys.search.composition import Reply, Request
from valleys.search.run import Inquiry, Point, Run, Seen

_NO_LIMITS = np.empty((0, 0))
# Points in a row that `keep_feasible` has screened out.
_STUCK, _HOPELESS, _HOPELESS_PER_VARIABLE = 1000, 20_000, 2000


class Gate:
    """Holds out one `batch` at a time, and moves the search on once all its rows are recorded.

    Values count in the order of the batch, whatever order they arrive in.
    """

    def __init__(
        self,
        settings: Settings,
        journal: str | os.PathLike[str] | None = None,
        workers: int = 1,
        objective: str | None = None,
    ) -> None:
        self.space, self.budget = settings.space, settings.budget or math.inf
        self._settings = settings
        self._feasibility = Feasibility(settings.constraints, settings.equality_tolerance)
        self._goal = -math.inf if settings.target is None else settings.sign * settings.target
        self.deadline = time.monotonic() + (settings.time_limit or math.inf)
        self.stop: Stop | None = None
        self.batch: Batch | None = None
        self._measured: Record | None = None  # the latest batch's first, as of a noisy answer
        self._starts: Batch | None = None
        self.first_error: str | None = None
        self.remark = ""  # for the message, from whoever drives the gate
        self.phase = "start"  # of the batch that was completed last
        self._errors, self._anything_worked = 0, False
        self._barred = 0  # points in a row that were screened out
        self._memo = Memo(self.space, useless=settings.noisy)
        self.ledger = Ledger(settings.sign, self.space.dim)
        self._framing = Framing(self.space, self.ledger, settings.method.zooms_above)
        self._journal = None if journal is None else Journal(journal)
        try:
            self._start(workers, objective)
        except BaseException:
            self.close()
            raise

    def _start(self, workers: int, objective: str | None) -> None:
        settings, space, journal = self._settings, self.space, self._journal
        header = journal.header if journal else {}
        self.seed: int = header.get("seed", draw_seed()) if settings.seed is None else settings.seed
        width = settings.batch_size or header.get("batch_size", workers)
        budgets, self._planned_for = [settings.budget], width
        if journal:
            identity = {"objective": objective, "seed": self.seed, "batch_size": width}
            budgets = journal.begin({**settings.identity(), **identity}, settings.budget)
        rng = np.random.Generator(np.random.SFC64(self.seed))
        archive = Archive(settings.tolerance)
        self.run = Run(space.dim, rng, space.grain, width, self._feasibility.active, archive)
        self.run.workers, self.run.asynchronous = width, settings.asynchronous
        self.run.lattice, self.run.linear = space.lattice, linear_rules(settings.constraints, space)
        for x, value in zip(*settings.known, strict=True):
            self._absorb(record_of(x, value, known=True))
        self._rounds = Rounds(
            self.run,
            settings.method,
            self._framing,
            budgets,
            timed=settings.time_limit is not None,
            has_target=settings.target is not None,
            screening=bool(settings.constraints.guards),
            spent=lambda: self.ledger.standing.nfev,
            unseen=self._memo.unseen if self._memo.active else None,
        )
        self._begin(settings.x0)
        if journal:
            journal.slack_included = (
                header.get("version") == 1 and settings.constraints.have_equalities
            )
            self._replay(journal.records())
        self.check_clock()

    def _begin(self, starts: Array) -> None:
        if len(starts):
            self.batch = self._starts = self._screen(Batch(self.space.encode(starts), starts))
        if self.batch is None or not self.batch.missing:
            self._advance(None)

    def resize(self, workers: int) -> None:
        """Fit the batches after the open one to a cluster that has grown or shrunk."""
        if workers != self.run.workers and self._settings.batch_size is None:
            if self._journal:
                self._journal.add(Resize(workers))
            self._resize(workers)

    def _resize(self, workers: int) -> None:
        run = self.run
        if (
            not run.asynchronous
            and self._settings.method.fills_batches
            and workers >= 2 * self._planned_for
        ):
            self._rounds.start_afresh()
            self._planned_for = workers
        run.workers = workers

    @property
    def takes_whole_batches(self) -> bool:
        """Whether nothing is gained by recording the points one at a time."""
        return not (self._journal or self._feasibility.active or self._memo.active)

    def record_whole(self, values: Array, residuals: Sequence[Array | None] = ()) -> None:
        """The fast path, when `takes_whole_batches` and no row is filled yet."""
        batch = self.batch
        assert batch is not None
        self._anything_worked = True
        found = Readings(values, _NO_LIMITS, None, residuals)
        standing, merits = self.ledger.after(batch.unit, batch.points, found)
        self._adopt(standing, len(values))
        self._advance(self._seen(merits, found) if batch.detailed else merits)

    def record_several(self, values: list[float]) -> None:
        """Like `record_whole`, for values that may bring more along."""
        if any(getattr(value, "reported", None) for value in values):
            for row, value in enumerate(values):
                self.record(row, value)
        else:
            self.record_whole(np.array(values), [*map(residuals_of, values)])

    def record(self, row: int, value: float, error: str | None = None) -> None:
        """Take the outcome of one row. `error` describes a failure that was skipped."""
        assert self.batch is not None
        record = record_of(self.batch.points[row], value, error, retried=row in self.batch.retried)
        try:
            record = self._feasibility.completed(record)
        except BaseException:
            if self._journal:  # keep the value; a resumed run asks the constraints again
                self._journal.add(record)
            raise
        self._fill(row, record)
        if self._journal:
            self._journal.add(record)
        # Not judged in a replay, so that a run can go on once its objective has been mended.
        if not self._anything_worked and self._errors >= min(100, max(10, self.budget / 4)):
            self.stop = self.stop or Stop.FAILING
        self._proceed()

    def retry(self, rows: Sequence[int], error: str) -> list[int]:
        """These rows have failed as a whole. Returns those that the budget can try again singly.

        The others are recorded as failures.
        """
        batch = self.batch
        assert batch is not None
        count = int(max(0, min(len(rows), self._room(batch) - batch.missing)))
        batch.retried += tuple(rows[:count])
        for row in rows[count:]:
            self.record(row, math.nan, error)
        return list(rows[:count])

    def add_known(self, x: Array, value: float) -> None:
        record = self._feasibility.completed(record_of(x, value, known=True))
        self._absorb(record)
        if self._journal and self.stop is None:
            self._journal.add(record)

    def check_clock(self) -> None:
        if self.stop is None and time.monotonic() >= self.deadline:
            self.halt(Stop.TIME_LIMIT)

    def halt(self, stop: Stop) -> None:
        """End the run. Rows that are being evaluated can still be recorded, until `close`."""
        self.stop = stop

    def abort(self, error: BaseException) -> None:
        """End the run, and let the exception that ended it carry the result."""
        self.halt(Stop.INTERRUPTED if isinstance(error, KeyboardInterrupt) else Stop.ERROR)
        self.close()
        with contextlib.suppress(AttributeError):  # a frozen exception takes no attributes
            error.result = self.result()  # type: ignore[attr-defined]

    def close(self) -> None:
        if self._journal:
            self._journal.close()
            self._journal = None

    def standing(self) -> Standing:
        """The ledger's standing, with the rows of the open batch that are already in."""
        if self.batch is None or not self.batch.charged():
            return self.ledger.standing
        return self._standing_after(
            self.batch, self._readings(self.batch.outcomes(), learning=False)
        )

    def result(self) -> Result:
        standing = self.standing()
        stop, gap = self.stop or Stop.RUNNING, self._settings.method.listed_gap()
        runaways, noisy = self._framing.runaways(standing.best), self._settings.noisy
        record = (
            self._measured if noisy and self.run.verdict else standing.best and standing.best.record
        )
        assessment = self._feasibility.assess(record or None) if self._feasibility.active else None
        ending = Ending(stop, self.seed, self.first_error, runaways, noisy, assessment)
        result = report(self.space, self.run, self.ledger, standing, ending, gap)
        return replace(result, message=result.message + self.remark)

    def _standing_after(self, batch: Batch, found: Readings) -> Standing:
        if not (rows := batch.charged()):
            return self.ledger.standing
        unit, points = batch.unit[rows], batch.points[rows]
        standing = self.ledger.after(unit, points, found.of(rows))[0]
        standing.nfev += len(batch.retried)
        return standing

    def _room(self, batch: Batch) -> float:
        """The evaluations left for the rows that are still waiting."""
        return self.budget - self.ledger.standing.nfev - len(batch.charged()) - len(batch.retried)

    def _note_error(self, record: Record) -> None:
        if record.error is None:
            self._anything_worked = self._anything_worked or not record.known
            return
        # Outside the constraints an objective may well be undefined.
        self._errors += record.limits is None or not (record.limits.values > 0).any()
        self.first_error = self.first_error or record.error

    def _fill(self, row: int, record: Record) -> None:
        assert self.batch is not None
        self.batch.fill(row, record)
        self._measured = record if row == 0 else self._measured
        self._note_error(record)
        self._memo.visit(record)

    def _absorb(self, record: Record) -> None:
        """Take in an evaluation that the search did not ask for."""
        record = self._feasibility.completed(record)
        self._note_error(record)
        self._memo.add(record)
        points, charged = record.x[None], not record.known
        open_batch = self.batch
        unit, found = self.space.encode(points), self._readings([record])
        standing, merits = self.ledger.after(unit, points, found, charged)
        self.run.history.add(unit, merits)
        standing.nfev += record.retried
        self._adopt(standing, charged + record.retried)
        self.batch = open_batch

    def _adopt(self, standing: Standing, used: int) -> None:
        best, previous = standing.best, self.ledger.standing.best
        self.ledger.standing, self.batch = standing, None  # together, or its rows could count twice
        self.run.used += used
        if best is not previous and best is not None:
            self.run.best = Point(best.unit, best.merit)

    def _proceed(self) -> None:
        assert self.batch is not None
        if not self.batch.missing:
            self._advance(self._settle(self.batch))

    def _settle(self, batch: Batch) -> Reply:
        found = self._readings(batch.outcomes())
        # Screened points cost the search nothing, unless it seems to be stuck among them.
        self._barred = 0 if batch.charged() else self._barred + batch.barred
        used = len(found.values) + len(batch.retried) - batch.barred * (self._barred < _STUCK)
        self._adopt(self._standing_after(batch, found), used)
        merits = self.ledger.merits(found)
        if batch is self._starts:
            self.run.history.add(batch.unit[batch.charged()], merits[batch.charged()])
        return self._seen(merits, found) if batch.detailed else merits

    def _readings(self, records: Sequence[Record | None], learning: bool = True) -> Readings:
        feasibility = self._feasibility
        discovered = feasibility.reported and not feasibility.active
        feasibility.active = feasibility.active or discovered
        if (learning and feasibility.active and feasibility.learn_sizes(records)) or discovered:
            self._judge_the_best_again()
        return feasibility.readings(records)

    def _judge_the_best_again(self) -> None:
        """What counts as feasible has changed: tolerances are set, or an `Outcome` has come."""
        standing = self.ledger.standing
        if (best := standing.best) is not None:
            found = self._feasibility.readings([best.record or Record(best.x, best.value)])
            if self.ledger.merits(found)[0] != best.merit:
                self.ledger.standing = replace(standing, best=None, improvements=0)
                self.ledger.standing, merits = self.ledger.after(
                    best.unit[None], best.x[None], found, False
                )
                self.run.best = Point(best.unit, float(merits[0]))

    def _seen(self, merits: Array, found: Readings) -> Seen:
        limits = found.limits if found.limits.size else np.empty((len(merits), 0))
        residuals = list(found.residuals or [None] * len(merits))
        return Seen(merits, self.ledger.sign * found.values, limits, residuals)

    def _batch_for(self, request: Request) -> Batch:
        if not isinstance(request, Inquiry):
            return Batch(request, self.space.decode(request))
        if not request.natural:
            return Batch(request.points, self.space.decode(request.points), detailed=True)
        points = self.space.nearest(request.points)
        return Batch(self.space.encode(points), points, detailed=True)

    def _advance(self, reply: Reply | None) -> None:
        """Hand the search its values, until it asks for a point that needs evaluating."""
        self.phase = self.run.phase
        while (request := self._next_request(reply)) is not None:
            batch = self._screen(self._batch_for(request))
            if batch.missing:
                self.batch = batch
                return
            reply = self._settle(batch)
            if batch.barred:
                self.check_clock()
        self.batch = None

    def _next_request(self, reply: Any) -> Request | None:
        """None once the run has a reason to stop."""
        run, exhausted = self.run, self._memo.exhausted
        if self.stop is not None:
            return None
        if exhausted and not self._rounds.enumerating:
            self._rounds.enumerate_the_rest()
            reply = None
        if self._feasibility.active and not run.constrained:  # an Outcome has brought some
            run.constrained = True
            self._rounds.start_afresh()
        if self._barred > _HOPELESS + _HOPELESS_PER_VARIABLE * run.dim:
            self.stop = Stop.BARRED
        elif (self._mean_of_verdict() if self._settings.noisy else run.best.f) <= self._goal:
            self.stop = Stop.TARGET
        elif self.ledger.standing.nfev >= self.budget and not exhausted:
            self._rounds.finish(reply)
            self.stop = Stop.BUDGET
        elif (request := self._rounds.ask(reply)) is not None:
            return request
        else:
            ended = Stop.UNBOUNDED if self._framing.falls_for_ever else Stop.CONVERGED
            self.stop = Stop.EXHAUSTED if exhausted else ended
        return None

    def _mean_of_verdict(self) -> float:
        verdict = self.run.verdict
        return float(np.mean(verdict.merits)) if verdict and len(verdict.merits) > 1 else math.inf

    def _screen(self, batch: Batch) -> Batch:
        """Answer from memory what is known, and give up the rows that the budget cannot pay for."""
        if self._memo.active:
            self._memo.answer(batch)
        for row in batch.waiting() if self._feasibility.given.guards else ():
            if screened := self._feasibility.screened(batch.points[row]):
                batch.fill(row, screened, FREE)
                batch.barred += 1
                self._memo.visit(screened)
        if batch.states or batch.missing > self.budget - self.ledger.standing.nfev:
            room = self._room(batch)
            for row in batch.waiting()[int(max(0, min(room, batch.missing))) :]:
                batch.fill(row, None, FREE)
        return batch

    def _replay(self, records: Iterable[Record | Resize]) -> None:
        """Feed recorded values to the search. Those it does not ask for are charged and kept."""
        indexed: Batch | None = None
        rows: dict[bytes, list[int]] = {}
        for record in records:
            if isinstance(record, Resize):
                self._resize(record.workers)
                continue
            if self.batch is not indexed:
                indexed = self.batch
                rows = indexed.rows_by_point(indexed.waiting()) if indexed else {}
            if not record.known and (matching := rows.get(record.x.tobytes())):
                assert indexed is not None
                indexed.retried += (matching[0],) * record.retried
                self._fill(matching.pop(0), self._feasibility.completed(record))
                self._proceed()
            else:
                self._absorb(record)
        if self.batch is not None:
            self._screen(self.batch)
            self._proceed()
