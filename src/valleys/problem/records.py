"""An evaluation as a `Record`, and several as `Records`. Workers import it, so no Numba."""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from valleys._arrays import Array

_NOWHERE = np.empty(0)
FAILURE = "failure"  # the output that holds an error which a fit has passed over


class Want(enum.Enum):
    """What a fit may ask of its cost, beside the residuals."""

    ALIASING = enum.auto()  # how far the curve strays between the data; it takes a second call
    WARNINGS = enum.auto()  # the model's own, which are hidden at all other points


class Query(NamedTuple):
    """Points at which more than the usual is wanted."""

    points: Array
    want: Want


class ConstraintValues(NamedTuple):
    """The constraints at one point, without slack: ≤ 0 where they hold, or 0 if `equal`."""

    values: Array
    equal: tuple[int, ...] = ()
    names: tuple[str, ...] = ()  # an empty string for one without; or none at all
    errors: Array | None = None  # standard errors, if the values are means of random ones


@dataclass(slots=True, eq=False)
class Record:
    """One evaluation. An objective makes one if it has more to tell, and the gate completes it."""

    value: float  # in the user's sign; NaN for a failure
    x: Array = field(default_factory=lambda: _NOWHERE)  # in the user's units
    given: ConstraintValues | None = None  # by the `constraints` argument
    reported: ConstraintValues | None = None  # by an `Outcome`
    guards: Array | None = None  # the `keep_feasible` constraints; if one fails, fun was not called
    residuals: Array | None = None
    gradient: Array | None = None
    aliasing: float | None = None  # if it was wanted
    outputs: dict[str, Any] | None = None
    error: str | None = None
    exception: Any = None  # one that a fit has passed over, to show if its model never works
    known: bool = False  # it was told, and cost nothing
    retried: bool = False  # it cost two, as after a batch that failed as a whole

    @property
    def failure(self) -> str:
        """Why there is no value, in words."""
        return self.error or (self.outputs or {}).get(FAILURE) or "a value that is not finite"


Value = float | Record


def record_at(x: Array, value: Value) -> Record:
    """Return the record of what the objective gave at x."""
    if not isinstance(value, Record):
        return Record(float(value), x)
    value.x = x
    return value


def mean_of(records: Sequence[Record]) -> Record:
    """Average the records of repeats at one point. What does not vary stays exactly as it is."""

    def mean(rows: list[Any]) -> Any:
        return rows[0] + np.mean(np.subtract(rows, rows[0]), axis=0)

    def of_constraints(parts: list[Any]) -> ConstraintValues | None:
        if parts[0] is None:
            return None
        draws = np.array([part.values for part in parts])
        errors = np.nan_to_num((draws - draws[0]).std(axis=0, ddof=1)) / math.sqrt(len(parts))
        return parts[0]._replace(values=mean(list(draws)), errors=errors if errors.any() else None)

    if len(records) == 1:
        return records[0]
    outputs = dict(records[0].outputs or {})
    for name in outputs:
        draws = [(record.outputs or {}).get(name) for record in records]
        if all(type(draw) in (int, float) and math.isfinite(draw or 0) for draw in draws):
            outputs[name] = float(mean(draws)) if len(set(draws)) > 1 else draws[0]
    with np.errstate(invalid="ignore"):
        return replace(
            records[0],
            value=float(np.mean([record.value for record in records])),
            given=of_constraints([record.given for record in records]),
            reported=of_constraints([record.reported for record in records]),
            outputs=outputs or None,
        )


class ResidualTable(Sequence[Record]):
    """The records of a fit's batch, which are made only when one is asked for."""

    __slots__ = "done", "failures", "points", "residuals", "values"

    def __init__(self, points: Array) -> None:
        # Rows that have been evaluated.
        self.points = points
        self.done = 0
        self.values: Array = _NOWHERE
        self.residuals: Array = _NOWHERE
        self.failures: dict[int, str] = {}

    def __len__(self) -> int:
        return self.done

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice):
            return [*map(self.__getitem__, range(self.done)[row])]
        x = self.points[: self.done][row].copy()
        if row in self.failures:
            return Record(math.nan, x, outputs={FAILURE: self.failures[row]})
        residuals = self.residuals[row].copy() if self.residuals.shape[1] else None
        return Record(self.values.item(row), x, residuals=residuals)


@dataclass(slots=True)
class Records:
    """Several evaluations as a search is sent them, a row each. NaN marks what is unknown."""

    merits: Array
    values: Array  # feasible or not; lower is better
    constraints: Array  # feasible where ≤ 0. An equality is two, with its tolerance as slack
    rows: Sequence[Record | None]  # None for a point that was given up

    def __getitem__(self, part: slice | list[int]) -> "Records":
        rows = self.rows[part] if isinstance(part, slice) else [self.rows[k] for k in part]
        return Records(self.merits[part], self.values[part], self.constraints[part], rows)

    @property
    def residuals(self) -> list[Array | None]:
        return [record.residuals if record else None for record in self.rows]

    def residual_rows(self, count: int = 0) -> Array:
        """Return the residuals as rows of `count`, if that is known, with NaN for a failure."""
        if isinstance(self.rows, ResidualTable) and self.rows.residuals.shape[1]:
            return self.rows.residuals
        each = self.residuals
        count = count or max(0 if one is None else len(one) for one in each)
        return np.array([np.full(count, np.nan) if one is None else one for one in each])

    def errors(self) -> list[str]:
        """Return the text of each error that a fit's cost has passed over."""
        if isinstance(self.rows, ResidualTable):
            return list(self.rows.failures.values())
        outputs = (record.outputs or {} for record in self.rows if record)
        return [one[FAILURE] for one in outputs if FAILURE in one]

    @staticmethod
    def joined(parts: "Sequence[Records]") -> "Records":
        """Stack replies of one row each. Those from before a constraint showed have NaN for it."""
        width = max(part.constraints.shape[1] for part in parts)
        constraints = np.full((len(parts), width), np.nan)
        for row, part in zip(constraints, parts, strict=True):
            row[:] = part.constraints[0] if part.constraints.size == width else np.nan
        merits, values = np.array([(part.merits[0], part.values[0]) for part in parts]).T.copy()
        return Records(merits, values, constraints, [part.rows[0] for part in parts])
