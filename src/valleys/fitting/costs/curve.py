"""The cost of a curve fit: the data less the model, over sigma."""

import functools
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.fitting.costs.between import Between
from valleys.fitting.costs.cost import Cost, DataScales
from valleys.fitting.data.arrays import WrongReturnError, flattened
from valleys.fitting.data.dataset import Data
from valleys.fitting.data.model import Model, StoppedShortError


class CurveCost(Cost):
    """The weighted data less the model, as a function of the parameters."""

    data: Data
    suggests_guesses = True
    has_curve_between_data = True

    def __init__(self, model: Model, data: Data, integer: np.ndarray) -> None:
        """`integer` marks the parameters that the model gets as ints."""
        super().__init__(None)
        self.model = model
        self.function = model.function
        self.data = data
        self._integers = np.flatnonzero(integer).tolist()
        self._kind = np.dtype(complex if data.y.dtype.kind == "c" else float)

    def _dependencies(self) -> list[Any]:
        return [self.model, self.data]

    def scales(self) -> DataScales:
        data = self.data
        height = float(np.abs(data.used(data.y)).max()) or 1.0
        return DataScales(*data.layout(), height, flattened(data.weighted(data.y)))

    @functools.cached_property
    def between(self) -> Between:
        return Between(self.model, self.data, self.arguments)

    def aliasing(self, x: Array, curve: np.ndarray) -> float:
        return self.between.aliasing(x, curve)

    @property
    def label(self) -> str:
        return f"{self.model.label} to data {self.data.digest()}"

    def arguments(self, x: Array) -> list[Any]:
        """Return the parameters as NumPy's floats, which overflow where Python's would raise."""
        values: list[Any] = [*x.flat]
        for axis in self._integers:
            values[axis] = int(values[axis])
        return values

    def curve(self, x: Array) -> np.ndarray:
        curve = self.model.curve(self.data, self.arguments(x))
        y = self.data.y
        if curve.shape != y.shape or curve.dtype is not self._kind:
            if self.model.vectorized and curve.shape[1:] == y.shape:
                curve = curve[0]
            if curve.size != 1 and curve.squeeze().shape != y.squeeze().shape:
                short = curve.size < y.size and (curve.ndim == y.ndim or not curve.size)
                raise (StoppedShortError if short else WrongReturnError)(
                    f"model returned the shape {curve.shape}, and y has {y.shape}; return one"
                    " value for each of y's"
                )
            curve = np.broadcast_to(curve.reshape(y.shape if curve.size > 1 else ()), y.shape)
            curve = self._in_kind(curve)
        return curve

    def curves(self, points: Array) -> np.ndarray:
        """Return a curve for each row, by one call of a vectorized model."""
        shape = len(points), *self.data.y.shape
        columns = [*points.T.reshape(-1, len(points), *[1] * (len(shape) - 1)).copy()]
        for axis in self._integers:
            columns[axis] = columns[axis].astype(int)
        curves = self.model.curve(self.data, columns)
        if curves.shape != shape:
            if curves.shape not in (shape[1:], columns[0].shape, ()):
                raise WrongReturnError(
                    f"with vectorized=True, model returned the shape {curves.shape} for"
                    f" {len(points)} curves; return {shape}"
                )
            curves = np.broadcast_to(curves, shape)
        return curves if curves.dtype is self._kind else self._in_kind(curves)

    def _in_kind(self, curve: np.ndarray) -> np.ndarray:
        """Convert a curve to the data's type, refusing an imaginary part for real data."""
        if curve.dtype.kind == "c" and self._kind.kind != "c":
            if curve.imag.any():
                raise ValueError("model returned complex values, and y is real; take the real part")
            curve = curve.real
        return curve.astype(self._kind)

    def residuals_of(self, curves: np.ndarray) -> Array:
        return self.data.weighted_rows(self.data.y - curves)
