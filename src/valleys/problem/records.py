"""An evaluation as a `Record`, and several as `Records`. Workers import it, so no Numba."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from valleys._arrays import Array

_NOWHERE = np.empty(0)


class ConstraintValues(NamedTuple):
    """Without slack: ≤ 0 where they hold, and 0 for the `equal` ones."""

    values: Array
    equal: tuple[int, ...] = ()
    names: tuple[str, ...] = ()  # an empty string for one without; or none at all
    errors: Array | None = None  # standard errors, if the values are means of random ones


@dataclass(slots=True, eq=False)
class Record:
    """The objective makes one if it has more to tell than a float, and the gate completes it."""

    value: float  # in the user's sign; NaN for a failure
    x: Array = field(default_factory=lambda: _NOWHERE)  # in the user's units
    given: ConstraintValues | None = None  # by the `constraints` argument
    reported: ConstraintValues | None = None  # by an `Outcome`
    guards: Array | None = None  # the `keep_feasible` constraints; if one fails, fun was not called
    residuals: Array | None = None
    gradient: Array | None = None
    outputs: dict[str, Any] | None = None
    error: str | None = None
    exception: Any = None  # one that a fit has passed over, to show if its model never works
    known: bool = False  # it was told, and cost nothing
    retried: bool = False  # it was first in a batch that failed as a whole, so it cost two


Value = float | Record


def record_at(x: Array, value: Value) -> Record:
    if not isinstance(value, Record):
        return Record(float(value), x)
    value.x = x
    return value


def mean_of(records: Sequence[Record]) -> Record:
    """Of repeats at one point. What does not vary stays exactly as it is."""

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


@dataclass(slots=True)
class Records:
    """As a search is sent them, with a row for each point. NaN marks what is unknown."""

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

    @property
    def limits(self) -> Array:
        """The name under which methods written for 0.2 read the constraints."""
        return self.constraints

    @staticmethod
    def joined(parts: "Sequence[Records]") -> "Records":
        """Of one row each. Those that came before the constraints were all known lack them."""
        width = max(part.constraints.shape[1] for part in parts)
        constraints = np.full((len(parts), width), np.nan)
        for row, part in zip(constraints, parts, strict=True):
            row[:] = part.constraints[0] if part.constraints.size == width else np.nan
        merits, values = np.array([(part.merits[0], part.values[0]) for part in parts]).T.copy()
        return Records(merits, values, constraints, [part.rows[0] for part in parts])
