"""The user's x, y and sigma, checked once, and the weighting of residuals by them."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np

from valleys._arrays import Array, Indices
from valleys._checks import unknown
from valleys.fitting.data.arrays import flattened, numbers_from
from valleys.fitting.data.datetimes import Times
from valleys.fitting.data.predictors import columns_of, in_floats, masked_in, names_in, only_rows
from valleys.fitting.data.units import magnitude, sigma_in, unit_of

NAN_POLICIES = "raise", "omit"


class Data:
    """Responses may have any shape. Call `set_missing_aside` before the values are used."""

    def __init__(
        self,
        x: Any,
        y: Any,
        sigma: Any,
        nan_policy: str,
        sigma_x: Any = None,
        times: Times | None = None,
    ) -> None:
        if nan_policy not in NAN_POLICIES:
            raise ValueError(unknown("nan_policy", nan_policy, NAN_POLICIES))
        self.given = x
        self.x = in_floats(x)
        self._omitting = nan_policy == "omit"
        self.times = times or Times(x, None)
        self.labels = [_name(x, "x"), _name(y, "y")]
        self.unit = unit_of(y)
        y = magnitude(y)
        self.y = np.array(numbers_from(np.atleast_1d(y) if np.isscalar(y) else y, "y is"), ndmin=1)
        if not self.y.size:
            raise ValueError("y is empty; give the measured values")
        self.notes: list[str] = []
        self.source: dict[str, Any] | None = None  # the file and its columns, if there is one
        self.unread: list[int] = []  # columns of x with gaps, which the model does not look at
        self.kept: Any = None
        self.sigma: Array | None = None
        self._covariance: Array | None = None
        self._whitener: Array | None = None
        self._masked = np.ma.getmaskarray(y).reshape(self.y.shape) | masked_in(x, self.y.shape)
        if sigma is not None:
            self._take_sigma(sigma)
        self.sigma_x = None if sigma_x is None else self._checked_sigma_x(sigma_x)
        self.predictor_names: list[str] = []
        self.convert: Callable[[Any], Any] | None = None  # a new x, as the data's was converted

    def _checked_sigma_x(self, given: Any) -> Array:
        """Return the errors of x in its shape, and mask the rows that lack one."""
        if self.sigma is None:
            raise ValueError(
                "sigma_x needs sigma, as a deviation for each value, since their ratio decides how"
                " the misfit is shared between x and y; give both"
            )
        x = magnitude(self.x)
        y = self.y
        if (
            y.ndim != 1
            or y.dtype.kind == "c"
            or not isinstance(x, np.ndarray)
            or x.dtype != float
            or x.shape[-1:] != y.shape
        ):
            raise ValueError(
                "sigma_x needs one real y for each x, and x as an array of numbers with a row for"
                " each predictor; convert them, or leave sigma_x out"
            )
        values = numbers_from(sigma_in(unit_of(self.x), given, False), "sigma_x is")
        try:
            values = np.broadcast_to(
                values.reshape(-1, 1)
                if values.ndim and values.shape == x.shape[:-1] != y.shape
                else values,
                x.shape,
            )
        except ValueError:
            raise ValueError(
                f"sigma_x has shape {values.shape} and x {x.shape}; give one error for each value"
            ) from None
        if (
            (values < 0).any()
            or np.isinf(values).any()
            or (np.isnan(values).any() and not self._omitting)
        ):
            raise ValueError(
                "sigma_x has a value that is negative or not finite; give errors from 0"
            )
        self._masked = self._masked | np.isnan(values).reshape(-1, len(y)).any(axis=0)
        return np.nan_to_num(values.astype(float))

    def _take_sigma(self, sigma: Any) -> None:
        shape = self.y.shape
        size = self.y.size
        matrix = np.shape(magnitude(sigma)) == (size, size) and self.y.ndim == 1 and size > 1
        sigma = sigma_in(self.unit, sigma, squared=matrix)
        given = np.asarray(numbers_from(sigma, "sigma is"), dtype=float)
        if matrix:
            self._covariance = given
            return
        mask = np.ma.getmaskarray(sigma).reshape(given.shape)
        if given.ndim == 1 and self.y.ndim == 2 and len(given) == shape[0] != shape[1]:
            given = given[:, None]
            mask = mask[:, None]
        try:
            self.sigma = np.broadcast_to(given, shape)
            self._masked = self._masked | mask
        except ValueError:
            raise ValueError(
                f"sigma has shape {given.shape} and y {shape}; give one error for each value"
            ) from None

    def predictors(self) -> list[Array]:
        """Return each numeric column of x that the model reads, in the shape of y."""
        columns = columns_of(self.x, self.y.shape)
        return [column for k, column in enumerate(columns) if k not in self.unread]

    def layout(self) -> tuple[list[Array], Indices]:
        """Return each residual's predictors, and which response or complex part it is of."""
        parts = 2 if self.y.dtype.kind == "c" else 1
        every = self.predictors()
        columns = (self.used(column).ravel() for column in every)
        predictors = [column.repeat(parts) for column in columns if np.isfinite(column).all()]
        response = np.zeros(self.y.shape, np.intp)
        if self.y.ndim == 2 and len(every) == 1:
            response += np.indices(self.y.shape)[int(np.ptp(every[0], axis=0).any())]
        return predictors, (parts * self.used(response).reshape(-1, 1) + np.arange(parts)).ravel()

    def set_missing_aside(self, infinite_allowed: bool = False) -> None:
        """Refuse or omit the rows with missing values. SciPy allows infinite x and sigma."""
        parts = [("y", self.y), *(("x", column) for column in self.predictors())]
        parts += [] if self.sigma is None else [("sigma", self.sigma)]
        parts += [] if self._covariance is None else [("sigma", self._covariance.diagonal())]
        missing = self._masked.copy()
        without_x = np.zeros(self.y.shape, bool)
        for name, values in parts:
            bad = np.isnan(values) if infinite_allowed and name != "y" else ~np.isfinite(values)
            invalid = bad & ~self._masked
            if invalid.any() and not self._omitting:
                place = np.argwhere(invalid)[0]
                raise ValueError(
                    f"{name} is {values[*place]} in row {_row(place)}, counted from 0; remove"
                    ' the row, or pass nan_policy="omit"'
                )
            missing = missing | bad
            if name == "x":
                without_x = without_x | bad
        if missing.all():
            raise ValueError("every row has a missing value; there is nothing to fit")
        if self.sigma is not None and (self.sigma[~missing] <= 0).any():
            place = np.argwhere((self.sigma <= 0) & ~missing)[0]
            raise ValueError(
                f"sigma is {self.sigma[*place]:g} in row {_row(place)}; give errors above 0"
            )
        if self._covariance is not None:
            self._whitener = _whitener(self._covariance[np.ix_(~missing, ~missing)])
        if count := int(missing.sum()):
            self.kept = ~missing
            what = "rows" if self.y.ndim == 1 else "values"
            why = "masked" if count == self._masked.sum() else "missing or not finite"
            self.notes.append(f"Omitted: {count:,} of {missing.size:,} {what}, which are {why}.")
        if without_x.any() and self.y.ndim == 1 and isinstance(self.x, np.ndarray):
            self._keep_only(~without_x)  # a model that integrates over x could not step over a NaN

    def _keep_only(self, rows: np.ndarray) -> None:
        if len(rows) in self.x.shape:
            self.x = only_rows(self.x, rows)
            self.given = only_rows(self.given, rows)
            self.y = self.y[rows]
            self.kept = self.kept[rows]
            self.sigma = None if self.sigma is None else self.sigma[rows]
            self.sigma_x = None if self.sigma_x is None else self.sigma_x[..., rows]

    def used(self, values: np.ndarray) -> np.ndarray:
        """Return the entries of an array like y that are not omitted."""
        return values if self.kept is None else values[self.kept]

    def weighted(self, misfit: np.ndarray) -> np.ndarray:
        """Divide an array like y by sigma, or whiten it by the covariance."""
        if self._whitener is not None:
            return self._whitener @ self.used(misfit)
        return (
            self.used(misfit) if self.sigma is None else self.used(misfit) / self.used(self.sigma)
        )

    def weighted_rows(self, misfits: np.ndarray) -> Array:
        """Weight a stack of misfits, which it may overwrite. A complex residual counts as two."""
        rows = misfits.reshape(len(misfits), self.y.size)
        if self.kept is not None:
            rows = rows[:, self.kept.ravel()]
        if self._whitener is not None:
            rows = np.array([self._whitener @ row for row in rows]).reshape(rows.shape)
        elif self.sigma is not None:
            rows /= self.used(self.sigma).ravel()
        return np.ascontiguousarray(rows).view(float)

    def unweighted(self, rows: np.ndarray) -> np.ndarray:
        """Undo `weighted` along the last axis, on the values that are used."""
        if self._whitener is not None:
            return np.linalg.solve(self._whitener, rows.T).T
        return rows if self.sigma is None else rows * self.used(self.sigma).ravel()

    def flat(self, values: np.ndarray) -> Array:
        """Return an array like y with one real entry for each residual."""
        return flattened(self.used(values))

    def shaped(self, residuals: Array) -> np.ndarray:
        whole = residuals.view(complex) if self.y.dtype.kind == "c" else residuals
        return whole.reshape(self.used(self.y).shape)

    def unweighted_flat(self, residuals: Array) -> Array:
        return flattened(self.unweighted(self.shaped(residuals).ravel()))

    def signal(self) -> float:
        """Return the norm of the weighted data."""
        return float(np.linalg.norm(self.weighted(self.y)))

    def deviations(self) -> Array | None:
        return self.sigma if self._covariance is None else np.sqrt(self._covariance.diagonal())

    def explained(self, residuals: Array) -> float:
        """Return R², the part of the unweighted variance that the curve explains."""
        y = self.used(self.y)
        left = self.unweighted_flat(residuals)
        total = float(np.square(np.abs(y - y.sum() / y.size)).sum())
        return 1 - float(left @ left) / total if total else np.nan

    def counts(self) -> Array:
        """Return y as counts for a Poisson likelihood, or refuse it."""
        if self.deviations() is not None:
            raise ValueError(
                'loss="poisson" takes the errors from the curve itself; leave sigma out'
            )
        if self.y.dtype.kind == "c" or (self.used(self.y) < 0).any():
            raise ValueError(
                'loss="poisson" needs counts, and y has negative or complex values; give the raw'
                " counts, with any background in the model"
            )
        return self.flat(self.y)

    def like_x(self, x: Any) -> tuple[Any, Any]:
        """Return other values of x, both as the model is offered them first and as given."""
        x = x if self.convert is None else self.convert(x)
        return (np.array(x, float) if isinstance(x, int | float | np.number) else in_floats(x)), x

    def name_of_predictor(self, column: int) -> str:
        names = self.predictor_names or names_in(self.given, self.y.shape)
        several = len(columns_of(self.x, self.y.shape)) > 1
        if column < len(names) and names[column]:
            return names[column]
        return f"{self.labels[0]}[{column}]" if several else self.labels[0]

    def _dependencies(self) -> list[Any]:
        return [self.x, self.y, self.sigma, self._covariance, self.sigma_x, self.kept]

    def digest(self) -> str:
        parts = [*self.predictors(), self.y, self.weighted(np.ones(self.y.shape))]
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()[:16]


def _name(given: Any, usual: str) -> str:
    name = getattr(given, "name", None)
    return name if name and isinstance(name, str) else usual


def _row(place: np.ndarray) -> str:
    return str(place[0] if len(place) == 1 else tuple(place.tolist()))


def _whitener(covariance: Array) -> Array:
    try:
        return np.linalg.inv(np.linalg.cholesky(covariance))
    except np.linalg.LinAlgError:
        raise ValueError(
            "sigma is a matrix that is not positive definite; give a covariance"
        ) from None
