"""The reasons to end a run that do not come from its search."""

import math

from valleys.engine.ledger import Ledger
from valleys.engine.settings import Settings
from valleys.problem.records import Record, mean_of
from valleys.results.result import Stop
from valleys.search.run import Run

# Points in a row that were screened out.
_HOPELESS = 20_000
_HOPELESS_PER_VARIABLE = 2000
_FAILURES = 10, 100  # the fewest and the most, for a quarter of the budget


class Stopping:
    def __init__(self, settings: Settings, run: Run, ledger: Ledger) -> None:
        self._run = run
        self._ledger = ledger
        self._noisy = settings.noisy
        self._budget = settings.budget or math.inf
        self._goal = -math.inf if settings.target is None else settings.sign * settings.target
        self._hopeless = _HOPELESS + _HOPELESS_PER_VARIABLE * run.dim
        self.barred = 0  # points in a row that `keep_feasible` has screened out
        self.evaluated = False  # whether the objective has given any value
        self.in_doubt = False  # a known point meets the target, but an Outcome may yet rule it out
        self.first_error: str | None = None
        self._errors = 0
        self._worked = False

    def note(self, record: Record) -> None:
        if record.error is not None:
            # Outside the constraints an objective may well be undefined.
            self._errors += record.given is None or not (record.given.values > 0).any()
            self.first_error = self.first_error or record.error
        elif not record.known:
            self._worked = True
            self.evaluated = self.evaluated or math.isfinite(record.value)

    def everything_fails(self) -> bool:
        enough = min(_FAILURES[1], max(_FAILURES[0], self._budget / 4))
        return self._errors >= enough and not (self._worked or self.evaluated)

    def reason(self, exhausted: bool) -> Stop | None:
        """A space that is `exhausted` still has its valleys to be listed, which costs nothing."""
        standing = self._ledger.standing
        self.in_doubt = False
        if self.barred > self._hopeless:
            return Stop.BARRED
        if (self._measured() if self._noisy else standing.lowest) <= self._goal:
            if self.evaluated or self._ledger.judge.reported or standing.nfev >= self._budget:
                return Stop.TARGET
            self.in_doubt = True
        return Stop.BUDGET if standing.nfev >= self._budget and not exhausted else None

    def _measured(self) -> float:
        """A lucky draw reaches no target."""
        answer = self._run.answer
        if self._goal == -math.inf or answer is None or len(answer.records) < 2:
            return math.inf
        mean = self._ledger.judge.judged(mean_of(answer.records))
        return self._ledger.sign * mean.record.value if mean.feasible else math.inf
