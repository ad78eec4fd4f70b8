"""What every kind of fit minimises: residuals as a function of the parameters.

One call of the user's code gives a *curve*, and comparing that with the data gives the residuals.
The two steps are apart so that a batch of curves can be compared at once.
"""

import abc
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from valleys._arrays import Array, Indices
from valleys._managed import Wrapper
from valleys.fitting.data.dataset import Data

# What a model may raise at a wild trial point. LinAlgError and "math domain error" are ValueErrors,
# and SciPy's solvers give up with a RuntimeError.
MATH_ERRORS = ArithmeticError, ValueError, RuntimeError


@dataclass
class DataScales:
    """What the search may learn from the data. Each array has an entry for each residual."""

    predictors: list[Array]
    series: Indices  # which response or group it is of, or which part of a complex response
    height: float  # the size of the responses
    responses: Array  # weighted as the residuals are


class Cost(Wrapper, abc.ABC):
    """The base of all costs.

    Attributes
    ----------
    function
        The user's own.
    data
        The measurements, if the cost is that of one curve.
    suggests_guesses
        The parameters are likely to be places, widths or rates in its `scales`.
    has_curve_between_data
        The model can be called at other x than the data's.
    """

    function: Callable[..., Any]
    data: Data | None = None
    suggests_guesses = False
    has_curve_between_data = False

    @abc.abstractmethod
    def curve(self, x: Array) -> np.ndarray:
        """Call the user's code once, with the parameters x."""

    def curves(self, points: Array) -> np.ndarray:
        """Return a curve for each row, by one call if the model is vectorized."""
        return np.array([self.curve(x) for x in points])

    def residuals_of(self, curves: np.ndarray) -> Array:
        """Return a row of real, weighted residuals for each curve."""
        return curves

    def scales(self) -> DataScales | None:
        return None

    def scales_at(self, x: Array) -> DataScales | None:
        """Return the scales with the predictors where the fit x takes them to be."""
        return self.scales()

    def misses(self, x: Array, residuals: Array) -> Array:
        """Return the weighted data less the curve at the measured predictors."""
        return residuals

    def aliasing(self, x: Array, curve: np.ndarray) -> float:
        """Return how far the curve of x strays between the data, or NaN if that cannot be told."""
        return math.nan
