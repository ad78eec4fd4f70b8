"""What a fit returns."""

import math
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from valleys._arrays import Array
from valleys.fitting.costs.problem import Portable
from valleys.fitting.inference import propagation
from valleys.fitting.inference.bands import band
from valleys.fitting.inference.covariance import Covariance
from valleys.fitting.inference.intervals import intervals_of
from valleys.fitting.report.summary import Assessment, summary
from valleys.results.result import Optimum, Result, finite_or_none, format_named

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from valleys.fitting.report.series import Drawn


class ParameterCount(NamedTuple):
    """The parameters that a fit has determined, as its information criteria count them."""

    own: float
    shared: float = 0.0  # a group's part of those that it shares
    all_observations: int = 1  # of all the groups that determine those

    @property
    def total(self) -> float:
        return self.own + self.shared


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Result):
    """A `Result` whose `fun` is the sum of squares, the robust loss, the deviance or −2 log L.

    Attributes
    ----------
    errors
        The standard error of each parameter, by name. It is 0 for a fixed one, infinite for one
        that the data leave open, and NaN if the run ended too early to tell.
    covariance
        Of the parameters, in their order.
    residuals
        The data less the curve, over sigma. For counts they are the deviance residuals, and a
        likelihood has none.
    notes
        What a reader of the numbers should know. Read them before you quote an error.
    dof
        The residuals less the parameters that they determine.
    r_squared
        The part of the data's unweighted variance that the curve explains.

    Examples
    --------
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
    _observations: int = 0  # A complex residual counts as two.
    _parameters: ParameterCount = field(default_factory=lambda: ParameterCount(0))
    _covariance: Covariance | None = None
    _source: dict[str, Any] | None = None  # the file and its columns
    _problem: Portable = field(default_factory=lambda: Portable(None))

    @property
    def redchi(self) -> float:
        """The sum of the squared `residuals`, per degree of freedom."""
        own = self._observations - self._parameters.total
        if own <= 0 or not self.residuals.size:
            return math.nan
        return float(np.sum(np.abs(self.residuals) ** 2)) / own

    @property
    def _misfit(self) -> float:
        """−2 log L, but for a constant."""
        count = self._observations
        if not count:
            return math.nan
        with np.errstate(divide="ignore"):
            return self.fun if self._absolute else float(count * np.log(self.fun / count))

    @property
    def aic(self) -> float:
        """Akaike's criterion. Among models for the same data, the lowest is preferred."""
        return self._misfit + 2 * self._parameters.total

    @property
    def bic(self) -> float:
        """Schwarz's criterion, which charges more for each parameter.

        It is NaN for a likelihood that returns only its total, since that hides the observations.
        """
        if self._observations <= 1 and not self.residuals.size:
            return math.nan
        count = self._parameters
        price = count.own * math.log(self._observations)
        return self._misfit + price + count.shared * math.log(count.all_observations)

    @property
    def correlation(self) -> Array:
        """The parameters' correlation matrix, with NaN for those that have no finite error."""
        errors = np.sqrt(self.covariance.diagonal())
        with np.errstate(all="ignore"):
            return np.asarray((self.covariance / errors / errors[:, None]).clip(-1, 1))

    def _known_covariance(self) -> Covariance:
        if self._covariance is None:
            remedy = "give it a larger budget"
            if not math.isfinite(self.fun) or self.violation:
                remedy = f"check the model and the constraints, or {remedy}"
            elif not np.isnan(self.covariance).any():
                remedy = "errors need a parameter that is neither whole nor fixed"
            raise ValueError(f"this fit has no errors ({self.message.rstrip('.')}); {remedy}")
        return self._covariance

    def predict(self, x: Any) -> np.ndarray:
        """Return the fitted curve.

        Parameters
        ----------
        x
            Any places, in the form that the x of the data had.
        """
        return propagation.curve_of(self._problem.get(), x, "predict")(self.x)

    def band(
        self, x: Any, level: float = 0.95, prediction: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the lower and upper limits of the curve at each x.

        Parameters
        ----------
        x
            Any places, in the form that the x of the data had.
        level
            The chance that the band holds the true curve at one place.
        prediction
            Whether to give the limits of a new reading, which include its noise.
        """
        problem = self._problem.get()
        covariance = self._known_covariance()
        residuals = self._record.residuals
        assert residuals is not None
        return band(problem, x, self.x, covariance, level, prediction, residuals)

    def derive(self, function: Callable[..., Any]) -> tuple[Any, Any]:
        """Return the value and the standard error of a function of the parameters.

        Parameters
        ----------
        function
            It takes any of the parameters by name, as in `lambda tau: 1 / tau`.
        """
        return propagation.derive(function, self.x, self._known_covariance(), self._space)

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Return each parameter's limits by profile likelihood, by name.

        They take in any other valley within the level, and are infinite where the data set none. A
        periodic parameter's may pass its range. This fits the other parameters again some ten times
        for each, and warns if that finds a better fit.

        Parameters
        ----------
        level
            The chance that an interval holds the true value.
        """
        covariance = self._known_covariance()
        covariance.quantile(level)
        optima = [Optimum(self.x, self.fun, True), *self.optima[1:]]
        profiles = intervals_of(self._problem.get(), optima, covariance, level)
        found = dict(zip(self._space.labels, profiles.limits, strict=True))
        if profiles.better:
            values = format_named(dict(zip(found, profiles.better[1].tolist(), strict=True)))
            note = (
                f"A profile has found a better fit, with fun = {profiles.better[0]:.10g}: {values}."
            )
            note += " The errors and intervals are not to be trusted; fit again from there."
            if note not in self.notes:
                self.notes.append(note)
            warnings.warn(note, stacklevel=2)
        return found

    def to_dict(self) -> dict[str, Any]:
        """Return plain data for `json.dumps`, with the errors, the notes and the fit's measures."""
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

        Parameters
        ----------
        path
            A file to save the picture in, such as "fit.png".
        ax
            Matplotlib axes of your own, which get all but the residuals.
        """
        from valleys.fitting.report.plotting import draw

        return draw({"": self._drawn()}, path, ax)

    def _drawn(self) -> "Drawn":
        from valleys.fitting.report.series import Drawn

        return Drawn(self._problem.get(), self.x, self.residuals, self._covariance)

    def __repr__(self) -> str:
        widening = self._covariance.widening if self._covariance else None
        assessment = Assessment(
            errors=self.errors,
            correlation=self.correlation,
            residuals=self.residuals.size,
            observations=self._observations,
            dof=self.dof,
            redchi=self.redchi,
            is_weighted=self._absolute or self._weighted,
            r_squared=self.r_squared,
            kind_of_errors=widening.reason if widening else None,
            source=self._source,
            notes=self.notes,
        )
        return summary(self, assessment)
