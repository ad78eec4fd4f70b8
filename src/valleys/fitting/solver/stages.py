"""Shares one set of options among the several runs of one fit."""

import math
import os
import time
from pathlib import Path
from typing import Any

from valleys._checks import real_number, whole_number
from valleys.engine.options import given_seed
from valleys.results.result import Result

_LEAST_TIME = 1e-3  # seconds, for a run that is to return at once


def stage_journal(journal: str | os.PathLike[str], stage: str) -> Path:
    """Return where an early stage of a fit is recorded, beside the journal of its last."""
    path = Path(journal)
    return path.with_suffix(f".{stage}{path.suffix}")


class Stages:
    """The budget, the clock and the seed of a fit. Each of its runs has a journal of its own.

    The deadline is on the calendar's clock, which workers share.
    """

    def __init__(self, options: dict[str, Any]) -> None:
        self._options = dict(options)
        budget = self._options.pop("budget", None)
        limit = self._options.pop("time_limit", None)
        self.budget = math.inf if budget is None else whole_number("budget", budget, 1)
        self.deadline = (
            math.inf if limit is None else time.time() + real_number("time_limit", limit, 0)
        )
        self.seed = given_seed(self._options.pop("seed", None))
        self.journal = self._options.pop("journal", None)
        self.spent = 0

    @property
    def is_over(self) -> bool:
        return self.spent >= self.budget or time.time() >= self.deadline

    def options(self, stage: str | None, share: float = 1.0) -> dict[str, Any]:
        """Return the options of a run that may use a `share` of what is left.

        The last run has no `stage`, and only it looks for the `target`.
        """
        options = self._options | {"seed": self.seed}
        if self.budget < math.inf:
            options["budget"] = max(1, int(share * (self.budget - self.spent)))
        if self.deadline < math.inf:
            options["time_limit"] = max(share * (self.deadline - time.time()), _LEAST_TIME)
        if self.journal is not None:
            options["journal"] = stage_journal(self.journal, stage) if stage else self.journal
        if stage:
            options["target"] = None
        return options

    def charge(self, result: Result) -> None:
        """Count a finished run, whose seed the next ones take over."""
        self.spent += result.nfev
        self.seed = result.seed
