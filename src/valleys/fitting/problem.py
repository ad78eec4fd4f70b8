"""What a fit minimises, and how. It outlives the run, since inference needs it."""

import contextlib
from dataclasses import dataclass, field
from typing import Any

import cloudpickle

from valleys._checks import switch, unknown
from valleys.fitting.data import Data
from valleys.fitting.model import Misfit
from valleys.fitting.residuals import Residuals
from valleys.problem.losses import Loss
from valleys.problem.space import Space

SEARCHES = "global", "local"


@dataclass(frozen=True)
class Manner:
    """The arguments that only a fit has."""

    loss: Loss
    absolute_sigma: bool = False
    search: str = "global"
    vectorized: bool = False
    insistent: bool = True  # a budget is to be spent, and is not merely a cap
    as_scipy: bool = False  # x and sigma may be infinite, and the covariance is by its conventions

    def __post_init__(self) -> None:
        if self.search not in SEARCHES:
            raise ValueError(unknown("search", self.search, SEARCHES))
        switch("vectorized", self.vectorized)


@dataclass(eq=False)
class Problem:
    source: Residuals
    space: Space
    manner: Manner
    constraints: dict[str, Any] = field(default_factory=dict)  # as options of a run
    joint: Any = None  # the other groups, and this one's place, if they share parameters with it

    @property
    def data(self) -> Data | None:
        return self.source.data if isinstance(self.source, Misfit) else None


class Portable:
    """Keeps a problem whose functions may be lambdas, or may not pickle at all.

    It is unpickled only when it is used, so the numbers of a fit open wherever they are sent.
    """

    def __init__(self, problem: Problem | None) -> None:
        self._problem = problem
        self._pickled = b""

    def get(self) -> Problem:
        if self._problem is None and self._pickled:
            self._problem = cloudpickle.loads(self._pickled)
        if self._problem is None:
            raise ValueError(
                "this Fit has no model, since that could not be pickled or its data were refused;"
                " fit again, with x0 set to its params"
            )
        return self._problem

    def __getstate__(self) -> dict[str, Any]:
        pickled = self._pickled
        with contextlib.suppress(Exception):  # as for a model that holds a handle
            pickled = pickled or cloudpickle.dumps(self.get())
        return {"_problem": None, "_pickled": pickled}
