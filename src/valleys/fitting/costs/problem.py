"""What a fit minimises, and how. It outlives the run, since inference needs it."""

import contextlib
from dataclasses import dataclass, field
from typing import Any

import cloudpickle

from valleys._checks import switch, unknown
from valleys.fitting.costs.cost import Cost
from valleys.fitting.data.dataset import Data
from valleys.problem.losses import Loss
from valleys.problem.space import Space

SEARCHES = "global", "local"
COVARIANCES = "auto", "classical"


@dataclass(frozen=True)
class FitSettings:
    """The arguments that only a fit has."""

    loss: Loss
    absolute_sigma: bool = False
    search: str = "global"
    vectorized: bool = False
    covariance: str = "auto"
    estimates_scale: bool = False  # The robust loss has no `f_scale` yet.
    insistent: bool = True  # A budget is to be spent, and is not merely a cap.
    as_scipy: bool = False  # x and sigma may be infinite, and the covariance is by its conventions.

    def __post_init__(self) -> None:
        if self.search not in SEARCHES:
            raise ValueError(unknown("search", self.search, SEARCHES))
        if self.covariance not in COVARIANCES:
            raise ValueError(unknown("covariance", self.covariance, COVARIANCES))
        switch("vectorized", self.vectorized)


FIT_ARGUMENTS = "loss", "f_scale", "absolute_sigma", "search", "covariance"


def settings_of(
    loss: str = "linear",
    f_scale: float | None = None,
    absolute_sigma: bool = False,
    search: str = "global",
    vectorized: bool = False,
    covariance: str = "auto",
) -> FitSettings:
    """Check the arguments of a public function."""
    checked = Loss(loss, 1.0 if f_scale is None else f_scale)
    return FitSettings(
        checked, absolute_sigma, search, vectorized, covariance, checked.robust and f_scale is None
    )


@dataclass(eq=False)
class FitProblem:
    """A cost over some parameters.

    Attributes
    ----------
    lasting_options
        Those of its run that hold for its profiles too.
    sharing
        What it shares with other groups, if anything.
    """

    cost: Cost
    space: Space
    settings: FitSettings
    lasting_options: dict[str, Any] = field(default_factory=dict)
    sharing: Any = None

    @property
    def data(self) -> Data | None:
        return self.cost.data


class Portable:
    """Keeps a problem whose functions may be lambdas, or may not pickle at all.

    It is unpickled only when it is used, so the numbers of a fit open wherever they are sent.
    """

    def __init__(self, problem: FitProblem | None) -> None:
        self._problem = problem
        self._pickled = b""

    def get(self) -> FitProblem:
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
