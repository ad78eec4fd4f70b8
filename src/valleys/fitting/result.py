"""What a fit returns."""

import math
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from valleys._arrays import Array
from valleys.fitting.inference import propagation
from valleys.fitting.inference.profiles import Profiles
from valleys.fitting.inference.spread import Spread
from valleys.fitting.problem import Portable
from valleys.fitting.summary import summary
from valleys.results.result import Result, finite_or_none, format_named

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Result):
    """A `Result` whose `fun` is the weighted sum of squares, the robust loss or the deviance.

    Attributes:
        errors: The standard error of each parameter, by name. It is 0 for a fixed one, infinite
            for one that the data leave open, and NaN if the run ended too early to tell.
        covariance: Of the parameters, in their order.
        residuals: The data less the curve, over sigma. For counts, the deviance residuals.
        notes: What a reader of the numbers should know. Read them before you quote an error.
        dof: The residuals less the parameters that they determine.
        r_squared: The part of the data's unweighted variance that the curve explains.

    Example:
        >>> t, y = [0, 1, 2, 3, 4], [8.1, 3.9, 2.1, 0.9, 0.5]
        >>> found = valleys.fit(lambda t, a, tau: a * np.exp(-t / tau), t, y)
        >>> "half-life {:.2f} ± {:.2f}".format(*found.derive(lambda tau: tau * np.log(2)))
        'half-life 0.98 ± 0.02'
        >>> np.round(found.intervals()["tau"], 1)
        array([1.3, 1.5])
    """

    errors: dict[str, float]
    covariance: Array
    residuals: np.ndarray
    notes: list[str]
    dof: int = 0
    r_squared: float | None = None
    _absolute: bool = False  # the residuals' variance is known to be 1
    _weighted: bool = False
    _fitted: float = 0.0  # parameters, where each of several groups has its share of a common one
    _spread: Spread | None = None
    _source: dict[str, Any] | None = None  # the file and its columns
    _problem: Portable = field(default_factory=lambda: Portable(None))

    @property
    def _count(self) -> int:
        return self.residuals.size * (2 if self.residuals.dtype.kind == "c" else 1)

    @property
    def redchi(self) -> float:
        """The sum of the squared `residuals`, per degree of freedom."""
        own = max(self._count - self._fitted, 0)
        return float(np.sum(np.abs(self.residuals) ** 2)) / own if own else math.nan

    def _criterion(self, price: float) -> float:
        if not self._count:
            return math.nan
        with np.errstate(divide="ignore"):
            misfit = self.fun if self._absolute else self._count * np.log(self.fun / self._count)
        return float(misfit + price * self._fitted)

    @property
    def aic(self) -> float:
        """Akaike's criterion. Among models for the same data, the lowest is preferred."""
        return self._criterion(2)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, which charges more for each parameter."""
        return self._criterion(math.log(max(self._count, 1)))

    @property
    def correlation(self) -> Array:
        """Of the parameters, with NaN for those that have no finite error."""
        errors = np.sqrt(self.covariance.diagonal())
        with np.errstate(all="ignore"):
            return np.asarray((self.covariance / errors / errors[:, None]).clip(-1, 1))

    def _known_spread(self) -> Spread:
        if self._spread is None:
            remedy = "give it a larger budget"
            if not self.success:
                remedy = f"check the model and the constraints, or {remedy}"
            elif not np.isnan(self.covariance).any():
                remedy = "errors need a parameter that is neither whole nor fixed"
            raise ValueError(f"this fit has no errors ({self.message.rstrip('.')}); {remedy}")
        return self._spread

    def predict(self, x: Any) -> np.ndarray:
        """The fitted curve at any x, given as that of the data was."""
        return propagation.curve_of(self._problem.get(), x, "predict")(self.x)

    def band(
        self, x: Any, level: float = 0.95, prediction: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper limits of the curve at each x or, with `prediction`, of a reading."""
        problem = self._problem.get()
        spread = self._known_spread()
        residuals = self._record.residuals
        assert residuals is not None
        return propagation.band(problem, x, self.x, spread, level, prediction, residuals)

    def derive(self, function: Callable[..., Any]) -> tuple[Any, Any]:
        """The value and the standard error of a function of parameters, which it takes by name."""
        return propagation.derive(function, self.x, self._known_spread(), self._space)

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Each parameter's limits by profile likelihood. They are infinite where the data set none.

        This fits the other parameters again some ten times for each, and warns if that finds a
        better fit.
        """
        from valleys.fitting.refitting import profile_of

        spread = self._known_spread()
        space = self._space
        spread.quantile(level)
        with profile_of(self._problem.get(), self.fun) as (profile, cost):
            profiles = Profiles(profile, self.x, cost, spread, space)
            found = {space.label(k): profiles.interval(k, level) for k in range(space.size)}
        if profiles.better:
            values = format_named(dict(zip(found, profiles.better[1].tolist(), strict=True)))
            note = (
                f"A profile has found a better fit, with fun = {profiles.better[0]:.10g}: {values}."
            )
            note += " The errors and intervals are not to be trusted; fit again from there."
            self.notes.extend([note] * (note not in self.notes))
            warnings.warn(note, stacklevel=2)
        return found

    def to_dict(self) -> dict[str, Any]:
        """As for a `Result`, with the errors, the notes and the measures of the fit."""
        own: dict[str, Any] = {
            "errors": {name: finite_or_none(error) for name, error in self.errors.items()},
            "covariance": [[*map(finite_or_none, row)] for row in self.covariance.tolist()],
            "notes": self.notes,
            "dof": self.dof,
        }
        for name in ("redchi", "r_squared", "aic", "bic"):
            own[name] = None if (value := getattr(self, name)) is None else finite_or_none(value)
        if self._source:
            own["data"] = self._source | {"rows": self.residuals.size}
        return super().to_dict() | own

    def plot(
        self, path: str | os.PathLike[str] | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the data, the curve with its 95 % confidence band, and below them the residuals.

        Into an `ax` of your own, it draws all but the residuals.
        """
        from valleys.fitting.plotting import draw

        return draw({"": self}, path, ax)

    def __repr__(self) -> str:
        return summary(self)
