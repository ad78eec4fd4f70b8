"""The reasons to end a run that do not come from its search."""

import math

from valleys.engine.ledger import Ledger
from valleys.engine.setup import Setup
from valleys.problem.records import Record, mean_of
from valleys.results.result import Stop
from valleys.search.run import Run

# Points in a row that were screened out.
_HOPELESS = 20_000
_HOPELESS_PER_VARIABLE = 2000
_FAILURES = 10, 100  # the fewest and the most, for a quarter of the budget


class Stopping:
    """Watches for the target, the budget, and an objective or constraints that never work."""

    def __init__(self, setup: Setup, run: Run, ledger: Ledger) -> None:
        self._run = run
        self._ledger = ledger
        self._noisy = setup.noisy
        self._budget = setup.budget or math.inf
        self._goal = (
            -math.inf if setup.options.target is None else setup.sign * setup.options.target
        )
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
            is_outside = record.given is not None and (record.given.values > 0).any()
            if not is_outside:
                self._errors += 1
            self.first_error = self.first_error or record.error
        elif not record.known:
            self._worked = True
            self.evaluated = self.evaluated or math.isfinite(record.value)

    def everything_fails(self) -> bool:
        """Tell whether so many evaluations have raised, and none worked, that it is hopeless."""
        enough = min(_FAILURES[1], max(_FAILURES[0], self._budget / 4))
        return self._errors >= enough and not (self._worked or self.evaluated)

    def reason(self, exhausted: bool) -> Stop | None:
        """Return why the run must stop, if it must.

        A space that is `exhausted` goes on past its budget, to list its valleys at no cost.
        """
        incumbent = self._ledger.incumbent
        self.in_doubt = False
        if self.barred > self._hopeless:
            return Stop.BARRED
        if (self._measured() if self._noisy else incumbent.lowest) <= self._goal:
            if self.evaluated or self._ledger.judge.reported or incumbent.nfev >= self._budget:
                return Stop.TARGET
            self.in_doubt = True
        return Stop.BUDGET if incumbent.nfev >= self._budget and not exhausted else None

    def _measured(self) -> float:
        """Return the mean measured at the answer, since a lucky draw reaches no target."""
        answer = self._run.answer
        if self._goal == -math.inf or answer is None or len(answer.records) < 2:
            return math.inf
        mean = self._ledger.judge.judged(mean_of(answer.records))
        return self._ledger.sign * mean.record.value if mean.feasible else math.inf
