"""Every evaluation passes here: the gate hands out points, and takes back their records.

It keeps three invariants. What is spent and what is out never exceed the budget together. The rows
of a batch count in their order, whatever order they arrive in. A record is in the journal before
the search hears of it.

A search that waits has one batch open. An asynchronous one has many, of one point each.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy import ndarray

from valleys._arrays import Array
from valleys.engine.batch import FREE, Batch
from valleys.engine.cache import Cache
from valleys.engine.ledger import Incumbent, Ledger
from valleys.engine.repeatability import Repeatability
from valleys.engine.restoration import restored
from valleys.engine.rounds import Rounds
from valleys.engine.setup import Setup
from valleys.engine.stopping import Stopping
from valleys.journal.format import Resize
from valleys.journal.writer import Recorder
from valleys.problem.judge import Judge
from valleys.problem.records import Record, Records, Value, Want, record_at
from valleys.results.result import Stop
from valleys.search.lanes import NOTHING_YET, Arrivals
from valleys.search.protocol import Evaluate
from valleys.search.run import Run

_STUCK = 1000  # points in a row that were screened out; later ones count against their search
_MOST_REPEATS = 30  # requests in a row for points that are being evaluated already
_BY_ITSELF = Stop.CONVERGED, Stop.EXHAUSTED
_MOST_DRAWS = 200  # of a uniform point, until one is new


class Gate:
    """Stands between the rounds of a search and whatever evaluates its points."""

    def __init__(self, setup: Setup, run: Run, budgets: list[int | None]) -> None:
        self.setup = setup
        self.space = setup.space
        self.run = run
        self.budget = setup.budget or math.inf
        self.deadline = time.monotonic() + (setup.options.time_limit or math.inf)
        self.ledger = Ledger(run, setup.sign, Judge(setup.options.equality_tolerance))
        self.cache = Cache(self.space, useless=setup.noisy)
        self.rounds = Rounds(setup, run, self.ledger, self.cache, budgets)
        self.stopping = Stopping(setup, run, self.ledger)
        self.repeatability = Repeatability(
            self.ledger, run, not setup.method.traits.measures_answer
        )
        self.stop: Stop | None = None
        self._ending: Stop | None = None  # of the search, while its best point is being repeated
        self.journal: Recorder | None = None
        self.on_judged: Callable[[Sequence[Record | None]], None] | None = None
        self.open: list[Batch] = []
        # Of the last batch; and how many there have been.
        self.phase = "start"
        self.completed = 0
        self.asked = 0  # requests for a point, by which a replay interleaves an asynchronous run
        self._unsent: deque[Batch] = deque()
        self._reserved = 0
        self._arrivals: Arrivals = []
        self._guarded = bool(setup.constraints.guards)

    def begin(self) -> None:
        """Open the starts, or else the search's first batch."""
        starts = self.setup.x0
        is_one_batch = len(starts) > 0 and not self.run.asynchronous
        for points in [starts] if is_one_batch else starts[:, None]:
            batch = Batch(self.space.encode(points), points, [], "start", detailed=True)
            if self._screened(batch).missing and not self._joins_a_twin(batch):
                self._open(batch)
        if not (self.open or self.run.asynchronous):
            self.request()

    def hand_out(self, most: int | None = None) -> tuple[Batch, Sequence[int]] | None:
        """Return a batch and up to `most` of its rows, or None if there is no point for now."""
        if not self._unsent and self.run.asynchronous:
            self.check_clock()
            self.request()
        while self._unsent and self.stop is None:
            batch = self._unsent[0]
            rows = batch.waiting(batch.next_row)
            if most is None or len(rows) <= most:
                self._unsent.popleft()
            if rows := rows[:most]:
                batch.next_row = rows[-1] + 1
                return batch, rows
        return None

    def take_back(self, batch: Batch, row: int, value: Value, replayed: bool = False) -> None:
        """Record the value of one row, and go on with the search if its batch is complete."""
        record = record_at(batch.points[row], value)
        record.retried = row in batch.retried
        try:
            self.setup.constraints.complete(record)
        except BaseException:
            if self.journal:  # keep the value; a resumed run asks the constraints again
                self.journal.add(record, self.asked)
            raise
        self._admit(record)
        batch.fill(row, record)
        if self.journal:
            self.journal.add(record, self.asked)
        self.cache.visit(record)
        self.repeatability.note(record)
        # Not in a replay, so that a run can go on once its objective has been mended.
        if self.stopping.everything_fails() and not replayed:
            self.stop = self.stop or Stop.FAILING
        if not batch.missing:
            self._close(batch, self._settle(batch))

    def hand_out_whole(self) -> Batch | None:
        """Return the next batch, if nothing is gained by taking back its rows one by one."""
        if self.journal or self.ledger.constrained or self.cache.active or self.on_judged:
            return None
        unsent = self._unsent
        if self.repeatability.first is not None or (unsent and unsent[0].want):
            return None
        if self.run.asynchronous or not unsent or unsent[0].states or not unsent[0].requests:
            return None
        return unsent.popleft()

    def take_back_whole(self, batch: Batch, values: Array, rows: Sequence[Record] = ()) -> None:
        """Record the values of a whole batch, which must have brought no constraints."""
        ledger = self.ledger
        self.stopping.evaluated = True
        incumbent, merits = ledger.after(batch.unit, batch.points, values, rows)
        ledger.adopt(incumbent, len(values))
        if not batch.detailed:
            return self._renew(batch, merits)
        rows = rows or [*map(Record, values.tolist(), batch.points)]
        return self._close(batch, Records(merits, ledger.sign * values, batch.unit[:, :0], rows))

    def retry(self, batch: Batch, rows: Sequence[int], error: str) -> Sequence[int]:
        """Return those of these rows, which have failed as a whole, that can be tried singly.

        The rows that the budget has no room for are recorded as failures.
        """
        count = int(max(0, min(len(rows), self._room()))) if len(rows) > 1 else 0
        self.charge_again(batch, rows[:count])
        for row in rows[count:]:
            self.take_back(batch, row, Record(math.nan, error=error))
        return rows[:count]

    def charge_again(self, batch: Batch, rows: Sequence[int]) -> None:
        """Set aside a second evaluation for each of these rows."""
        rows = [row for row in rows if row not in batch.retried]
        batch.retried += tuple(rows)
        batch.cost = batch.cost + len(rows)
        self._reserved = self._reserved + len(rows)

    def absorb(self, record: Record) -> None:
        """Take in an evaluation that the search did not ask for."""
        self.setup.constraints.complete(record)
        self._admit(record)
        self.cache.add(record)
        unit = self.space.encode(record.x[None])
        charged = not record.known
        self._learn(unit, [record])
        incumbent, found = self.ledger.weigh(unit, [record], [0], charged)
        self.run.history.add(unit, found)
        incumbent.nfev += record.retried
        self.ledger.adopt(incumbent, charged + record.retried)
        if self.on_judged:
            self.on_judged([record])

    def count(self, evaluations: int, failures: int, best: Record | None) -> None:
        """Take in what has passed a worker's own gate: the counts, and the best record."""
        if best is not None:
            self._admit(best)
            self.stopping.evaluated = True
        self.ledger.count(evaluations, failures, best, self.space)
        self.completed += 1

    def tell(self, x: Array, value: Value) -> None:
        """Add a known point in the course of the run."""
        record = record_at(x, value)
        record.known = True
        self.absorb(record)
        if self.journal:
            self.journal.add(record, self.asked)

    def resize(self, workers: int) -> None:
        """Fit the batches after the open one to a cluster that has grown or shrunk."""
        if workers != self.run.workers and self.setup.options.batch_size is None:
            if self.journal:
                self.journal.note(Resize(workers))
            self.rounds.resize(workers)

    def check_clock(self) -> None:
        if self.deadline < math.inf and self.stop is None and time.monotonic() >= self.deadline:
            self.stop = Stop.TIME_LIMIT

    def incumbent(self) -> Incumbent:
        """Return the ledger's incumbent, with the rows of an open batch that are already in."""
        batch = self.open[0] if self.open else None
        if batch and (charged := batch.charged()):
            self.ledger.learn(batch.unit[:0], [])
            incumbent, _ = self.ledger.weigh(batch.unit, batch.rows(), charged)
            incumbent.nfev += len(batch.retried)
            return incumbent
        return self.ledger.incumbent

    def fit_the_budget(self) -> None:
        """After a replay, give up the open rows that evaluations off its path have paid for."""
        for batch in self.open[::-1]:
            self._reserved -= batch.cost
            batch.cost = self._screened(batch).missing + len(batch.charged()) + len(batch.retried)
            self._reserved += batch.cost
            if not batch.missing:
                self._close(batch, self._settle(batch))

    def request(self) -> None:
        """Give the search its values, until it asks for a point that needs evaluating."""
        if self.open and self._room() <= 0:
            return
        if self.run.asynchronous:
            self.asked += 1
        self._pursue(self._next_request(self._reply()))

    def _pursue(self, request: Any) -> None:
        """Open a batch for the first request that needs an evaluation."""
        repeats = 0
        while request is not None and request is not NOTHING_YET:
            batch = self._batch_for(request)
            needs_screening = self.cache.active or self._guarded or self.stopping.in_doubt
            if needs_screening or batch.missing > self._room():
                self._screened(batch)
            if not batch.missing:
                self._arrivals.append((request, self._settle(batch)))
                self.check_clock()
            elif self.open and self._joins_a_twin(batch):
                repeats += 1
                if repeats == _MOST_REPEATS:
                    self._open_any_point()
                    return
            else:
                self._open(self._ending_in_a_repeat(batch))
                return
            request = self._next_request(self._reply())

    def _ending_in_a_repeat(self, batch: Batch) -> Batch:
        """Give the budget's last evaluation to the best point, to repeat it or make it feasible.

        It takes the place of a row, since a batch of its own would keep all other workers waiting.
        """
        is_last = batch.missing == self._room()
        may_exhaust = self.cache.active and self.cache.unseen() <= batch.missing
        x = None
        if is_last and not may_exhaust:
            x = restored(self.ledger, self.setup.constraints, self.space)
            if x is None and self.repeatability.wanted(self.budget):
                x = self.repeatability.point().x
        if x is not None:
            row = batch.waiting()[-1]
            batch.points[row] = x
            batch.unit = batch.unit.copy()
            batch.unit[row] = self.space.encode(batch.points[row : row + 1])[0]
            batch.requests = []  # The search is not told of a point that it has not asked for.
        return batch

    def _end(self, reason: Stop) -> None:
        """Stop, once the best point of a search that has ended by itself has had its repeats."""
        wanted = self.repeatability.wanted(self.ledger.incumbent.nfev)
        count = int(min(wanted, self._room())) if reason in _BY_ITSELF else 0
        if not count:
            self.stop = reason
            return
        self._ending = reason
        points = np.tile(self.repeatability.point().x, (1 if self.run.asynchronous else count, 1))
        self._open(Batch(self.space.encode(points), points, [], "measurement", detailed=True))

    def _open_any_point(self) -> None:
        """Open a random point, when every search is waiting for one that is already out."""
        for unit in self.run.rng.random((_MOST_DRAWS, 1, self.run.dim)):
            batch = self._screened(Batch(unit, self.space.decode(unit), [], "sample", True))
            if batch.missing and not self._joins_a_twin(batch):
                self._open(batch)
                return

    def _reply(self) -> Any:
        """Return what the search has not heard yet."""
        arrivals = self._arrivals
        self._arrivals = []
        if self.run.asynchronous:
            return arrivals
        return arrivals[-1][1] if arrivals else None

    def _next_request(self, reply: Any) -> Any:
        """Give the search its reply, and return its next request, or None to stop."""
        if self.stop is not None:
            return None
        if self._ending is not None:
            if not self.open:
                self._end(self._ending)
            return None
        if (stop := self.stopping.reason(self.cache.exhausted)) is None:
            if (request := self.rounds.ask(reply)) is not None:
                return request
        elif stop is Stop.BUDGET:
            self.rounds.finish(reply)
        self._end(stop or self.rounds.ending())
        return None

    def _batch_for(self, request: Any) -> Batch:
        run = self.run
        space = self.space
        if not isinstance(request, Evaluate):  # another lane may want the same point in detail
            return Batch(request, space.decode(request), [request], run.phase, run.asynchronous)
        if not request.in_user_units:
            return Batch(request.points, space.decode(request.points), [request], run.phase, True)
        points = space.nearest(request.points)
        batch = Batch(space.encode(points), points, [request], run.phase, True)
        batch.want = request.want
        return batch

    def _room(self) -> float:
        """Return how many evaluations are neither spent nor set aside."""
        return self.budget - self.ledger.incumbent.nfev - self._reserved

    def _screened(self, batch: Batch) -> Batch:
        """Answer from memory what is known, and give up the rows that the budget cannot pay for."""
        if self.cache.active and batch.want is None:
            self.cache.answer(batch)
        if self._guarded:
            self._bar_forbidden_rows(batch)
        room = min(self._room(), 1) if self.stopping.in_doubt else self._room()
        if batch.states:
            room -= len(batch.charged()) + len(batch.retried)
        if batch.missing > room:
            for row in batch.waiting()[int(max(0, room)) :]:
                batch.fill(row, None, FREE)
        return batch

    def _bar_forbidden_rows(self, batch: Batch) -> None:
        """Answer the rows that a `keep_feasible` constraint forbids, without evaluating them."""
        for row in batch.waiting():
            if barred := self.setup.constraints.barred(batch.points[row]):
                self.ledger.judge.admit(barred)
                batch.fill(row, barred, FREE)
                batch.barred += 1
                self.cache.visit(barred)

    def _joins_a_twin(self, batch: Batch) -> bool:
        """If the same points are already out, let that batch answer this request too."""
        if batch.want or not self.cache.remembers_visits:
            return False
        key = batch.points.tobytes()
        for other in self.open:
            if other.points.tobytes() == key and other.want is None:
                other.requests += batch.requests
                return True
        return False

    def _open(self, batch: Batch) -> None:
        batch.cost = batch.missing
        self._reserved += batch.cost
        self.rounds.issued += batch.cost
        self.open.append(batch)
        self._unsent.append(batch)
        if batch.want is Want.ALIASING and self._room() > 0:
            self.charge_again(batch, batch.waiting())

    def _admit(self, record: Record) -> None:
        """Check that a record has the constraints of the earlier ones, and note any error."""
        judge = self.ledger.judge
        if judge.reported and not (record.reported or record.known) and math.isfinite(record.value):
            raise TypeError(
                f"fun returned {record.value} after an Outcome; return an Outcome every time, or"
                " NaN for a failure"
            )
        judge.admit(record)
        self.stopping.note(record)

    def _learn(self, unit: Array, rows: Sequence[Record | None]) -> None:
        self.ledger.learn(unit, rows)
        if self.journal:
            self.journal.note_tolerance(self.ledger.judge)

    def _settle(self, batch: Batch) -> Array | Records:
        """Judge and count a complete batch, and return the reply to its search."""
        if self.run.asynchronous and batch.cost and self.rounds.rescaling.needed:
            batch.unit = self.space.encode(batch.points)  # the scales may have moved meanwhile
        rows = batch.rows()
        charged = batch.charged()
        stopping = self.stopping
        self._learn(batch.unit, rows)
        incumbent, found = self.ledger.weigh(batch.unit, rows, charged)
        incumbent.nfev += len(batch.retried)
        # Screened points cost the search nothing, unless it seems to be stuck among them.
        stopping.barred = 0 if charged else stopping.barred + batch.barred
        free_rows = batch.barred if stopping.barred < _STUCK else 0
        used = len(rows) + len(batch.retried) - free_rows
        batch.states = []  # first, or Ctrl-C could make its rows count twice
        self.ledger.adopt(incumbent, used)
        if not batch.requests:
            self.run.history.add(batch.unit[charged], found[charged])
        if self.on_judged:
            self.on_judged(rows)
        return found if batch.detailed else found.merits

    def _close(self, batch: Batch, reply: Array | Records) -> None:
        """Take a settled batch out of the open ones, and pass its reply on."""
        self.open.remove(batch)
        if self._unsent and batch in self._unsent:
            self._unsent.remove(batch)
        self._reserved -= batch.cost
        self.phase = batch.phase
        self.completed = self.completed + 1
        batch.missing = 0
        for request in batch.requests:
            self._arrivals.append((request, reply))
        if not self.run.asynchronous:
            self.request()
        elif self.stop is None and self.stopping.reason(self.cache.exhausted):
            self._next_request(self._reply())  # which gives the search its last values, and stops

    def _renew(self, batch: Batch, merits: Array) -> None:
        """Close the only open batch, a whole one, and let the next points take its place.

        In ten variables, `_close` and `_open` would add a sixth to the overhead.
        """
        self.phase = batch.phase
        self._reserved = 0
        self.completed += 1
        request = self._next_request(merits)
        if type(request) is ndarray and 0 < (count := len(request)) < self._room():
            batch.unit = batch.requests[0] = request
            batch.points = self.space.decode(request)
            batch.phase = self.run.phase
            batch.missing = batch.cost = self._reserved = count
            self.rounds.issued += count
            self._unsent.append(batch)
        else:
            self.open.remove(batch)
            self._pursue(request)
