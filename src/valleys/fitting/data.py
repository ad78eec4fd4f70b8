"""The user's data, checked once, and their misfit to a model."""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys._checks import unknown
from valleys.fitting.residuals import WrongReturnError, numbers_from
from valleys.problem.outcomes import as_array

NAN_POLICIES = "raise", "omit"


class Data:
    """`x` goes to the model as it is, with lists made arrays. Responses may have any shape."""

    def __init__(self, x: Any, y: Any, sigma: Any, nan_policy: str) -> None:
        if nan_policy not in NAN_POLICIES:
            raise ValueError(unknown("nan_policy", nan_policy, NAN_POLICIES))
        self.y = np.array(numbers_from(np.atleast_1d(y) if np.isscalar(y) else y, "y is"), ndmin=1)
        if not self.y.size:
            raise ValueError("y is empty; give the measured values")
        self.x = _as_given(x)
        self.labels = [
            str(getattr(given, "name", None) or usual) for given, usual in ((x, "x"), (y, "y"))
        ]
        self._whitener: Array | None = None
        self.sigma = self._checked_sigma(sigma)
        self._set_missing_aside(nan_policy)

    def _checked_sigma(self, sigma: Any) -> Array | None:
        if sigma is None:
            return None
        given, size = np.asarray(numbers_from(sigma, "sigma is"), dtype=float), self.y.size
        if given.shape == (size, size) and self.y.ndim == 1 and size > 1:
            try:
                self._whitener = np.linalg.inv(np.linalg.cholesky(given))
            except np.linalg.LinAlgError:
                raise ValueError(
                    "sigma is a matrix that is not positive definite; give a covariance"
                ) from None
            return None
        if given.ndim == 1 and self.y.ndim == 2 and len(given) == len(self.y) != self.y.shape[1]:
            given = given[:, None]
        try:
            given = np.broadcast_to(given, self.y.shape)
        except ValueError:
            raise ValueError(
                f"sigma has shape {given.shape} and y {self.y.shape}; give one error for each value"
            ) from None
        for place in np.argwhere(given <= 0):
            raise ValueError(
                f"sigma is {given[*place]:g} in row {_row(place)}; give errors above 0"
            )
        return given

    def predictors(self) -> list[Array]:
        """Each numeric part of x that has a value for each response, in the shape of y."""
        parts: Any = [self.x]
        if isinstance(self.x, Mapping) or hasattr(self.x, "columns"):
            parts = [self.x[name] for name in self.x]
        elif isinstance(self.x, tuple | list):
            parts = self.x
        arrays = [found.astype(float) for part in parts if (found := as_array(part)) is not None]
        return [column for array in arrays for column in _aligned(array, self.y.shape)]

    def _set_missing_aside(self, nan_policy: str) -> None:
        parts = [("y", self.y), *(("x", column) for column in self.predictors())]
        parts += [] if self.sigma is None else [("sigma", self.sigma)]
        self.kept: Any = None
        for name, values in parts:
            if (bad := ~np.isfinite(values)).any():
                place = np.argwhere(bad)[0]
                if nan_policy == "raise" or self._whitener is not None:
                    raise ValueError(
                        f"{name} is {values[*place]} in row {_row(place)}, counted from 0; remove"
                        ' the row, or pass nan_policy="omit"'
                    )
                self.kept = ~bad if self.kept is None else self.kept & ~bad
        if self.kept is not None and not self.kept.any():
            raise ValueError("every row has a missing value; there is nothing to fit")
        if any(name == "x" and not np.isfinite(values).all() for name, values in parts):
            self._drop_rows_without_x()

    def _drop_rows_without_x(self) -> None:
        """A model that integrates over x could not step over a NaN there."""
        if self.y.ndim == 1 and isinstance(self.x, np.ndarray):
            rows: Any = np.isfinite(self.predictors()).all(axis=0)
            self.x = self.x[..., rows] if self.x.shape[-1] == len(rows) else self.x[rows]
            self.y, self.kept = self.y[rows], self.kept[rows]
            self.sigma = None if self.sigma is None else self.sigma[rows]

    def used(self, values: np.ndarray) -> np.ndarray:
        return values if self.kept is None else values[self.kept]

    def weighted(self, misfit: np.ndarray) -> np.ndarray:
        if self._whitener is not None:
            return self._whitener @ misfit
        return self.used(misfit if self.sigma is None else misfit / self.sigma)

    def unweighted(self, rows: np.ndarray) -> np.ndarray:
        """The inverse of `weighted`, along the last axis, on the values that are used."""
        if self._whitener is not None:
            return np.linalg.solve(self._whitener, rows.T).T
        return rows if self.sigma is None else rows * self.used(self.sigma).ravel()

    def digest(self) -> str:
        parts = [*self.predictors(), self.y, self.weighted(np.ones(self.y.shape))]
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()[:16]


def _row(place: np.ndarray) -> str:
    return str(place[0] if len(place) == 1 else tuple(place.tolist()))


def _as_given(x: Any) -> Any:
    """As `curve_fit` has it: lists, tuples and series become arrays, and other objects pass."""
    if isinstance(x, list | tuple | range | np.ndarray) or (
        hasattr(x, "to_numpy") and not hasattr(x, "columns")
    ):
        found = as_array(x)
        return x if found is None else found.astype(float)
    return x


def _aligned(array: Array, shape: tuple[int, ...]) -> list[Array]:
    """The predictors in an array that is shaped like y, like a stack of such, or like one axis."""
    if array.shape == shape:
        return [array]
    if array.shape[1:] == shape:
        return list(array)
    if array.shape[:-1] == shape:
        return list(np.moveaxis(array, -1, 0))
    if array.ndim == 1 and len(shape) == 2 and len(array) in shape:
        return [np.broadcast_to(array if len(array) == shape[1] else array[:, None], shape)]
    if array.ndim == 1 and len(shape) == 1 and len(array) > 1 and shape[0] % len(array) == 0:
        return [np.tile(array, shape[0] // len(array))]  # several responses, end to end
    return []


class Misfit:
    """The weighted data less the model, as a function of the parameters."""

    def __init__(self, model: Callable[..., Any], data: Data) -> None:
        self._model, self._data = model, data
        self._journal_label = f"{getattr(model, '_journal_label', 'a fit')} to data {data.digest()}"

    def __call__(self, /, **parameters: float) -> np.ndarray:
        data = self._data
        x = data.x.copy() if isinstance(data.x, np.ndarray) else data.x
        # As NumPy's floats, which overflow to infinity where Python's would raise.
        values = [
            value if type(value) is int else np.float64(value) for value in parameters.values()
        ]
        curve = numbers_from(self._model(x, *values), "model returned")
        if curve.shape != data.y.shape and curve.size > 1:
            if curve.squeeze().shape != data.y.squeeze().shape:
                raise WrongReturnError(
                    f"model returned the shape {curve.shape}, and y has {data.y.shape}; return one"
                    " value for each of y's"
                )
            curve = curve.reshape(data.y.shape)
        if curve.dtype.kind == "c" and data.y.dtype.kind != "c":
            if curve.imag.any():
                raise ValueError("model returned complex values, and y is real; take the real part")
            curve = curve.real
        return data.weighted(data.y - curve)
