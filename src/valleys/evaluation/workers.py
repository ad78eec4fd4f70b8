"""Chooses between sending points to the workers and sending them whole searches.

Every run begins with points, which show what an evaluation costs beside its journey. The choice is
made once, after a fixed number of batches, so that a run can be repeated from its `batch_size`.
"""

import contextlib
import math

from valleys._arrays import Array
from valleys.engine.gate import Gate
from valleys.engine.options import SearchCount
from valleys.engine.session import Session
from valleys.evaluation.dispatch import Dispatcher
from valleys.evaluation.parallel import ParallelEvaluator
from valleys.evaluation.tasks import TaskRunner
from valleys.journal.format import Searches
from valleys.methods.auto.division import long_share
from valleys.problem.objective import Objective
from valleys.problem.records import Value

_TRIAL_BATCHES = 32
_FEWEST_LEFT = 5000  # evaluations; fewer are over before the searches have been loaded
_CHEAP = 5  # journeys: at a higher cost, points keep the workers busy and search better
_UNKNOWN_COST = 1e-3  # seconds


class PointsOrSearches:
    """An evaluator that starts as a `ParallelEvaluator`, and may go on as a `Dispatcher`."""

    def __init__(self, points: ParallelEvaluator, objective: Objective, session: Session) -> None:
        self._points = points
        self._objective = objective
        self._session = session
        self._current: ParallelEvaluator | Dispatcher = points
        self.width = points.width
        if session.searches:  # as the journal has it
            self._send_searches(session.searches)

    @property
    def remark(self) -> str:
        return self._current.remark

    def evaluate(self, gate: Gate) -> None:
        is_time_to_choose = gate.completed == _TRIAL_BATCHES and self._current is self._points
        if is_time_to_choose and not self._points.pool.load:
            asked_for = gate.setup.options.batch_size
            if isinstance(asked_for, SearchCount):
                self._send_searches(int(asked_for))
            elif asked_for is None and self._searches_would_pay(gate):
                with contextlib.suppress(TypeError):  # The constraints cannot be pickled.
                    self._send_searches(gate.run.workers)
        self._current.evaluate(gate)

    def _searches_would_pay(self, gate: Gate) -> bool:
        pool = self._points.pool
        has_equalities = gate.ledger.judge.has_equalities
        if gate.setup.needs_every_point() or has_equalities or gate.on_judged:
            return False
        if pool.is_local or pool.deaths or pool.width < 2:
            return False
        cost = self._points.cost
        journey = pool.journey
        left = gate.budget - gate.ledger.incumbent.nfev
        by_points = (cost + journey) / pool.width
        by_searches = cost * long_share(gate.run, left, pool.width)
        return left >= _FEWEST_LEFT and cost < _CHEAP * journey and by_searches < by_points

    def _send_searches(self, count: int) -> None:
        session = self._session
        setup = session.gate.setup
        self._points.pool.use(TaskRunner(self._objective, setup.space, setup.options))
        if session.journal and not session.journal.searches:
            session.journal.note(Searches(count))
        session.searches = count
        cost = self._points.cost if self._points.cost < math.inf else _UNKNOWN_COST
        self._current = Dispatcher(session, self._points.pool, max(cost, 1e-6))

    def probe(self, points: Array) -> list[Value]:
        return self._points.probe(points)

    def drain(self, gate: Gate) -> None:
        self._current.drain(gate)

    def close(self) -> None:
        self._points.close()
