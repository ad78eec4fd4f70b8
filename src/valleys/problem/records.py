"""Evaluations: one as a `Record`, and several as `Readings`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from valleys._arrays import Array
from valleys.problem.outcomes import residuals_of


class Limits(NamedTuple):
    """Values of constraints, without slack: ≤ 0 where they hold, and 0 for the `equal` ones."""

    values: Array
    equal: tuple[int, ...] = ()


class Record(NamedTuple):
    x: Array
    value: float
    limits: Limits | None = None  # from the `constraints` argument
    error: str | None = None
    known: bool = False
    retried: bool = False  # it was first in a batch that failed as a whole, so it cost two
    residuals: Array | None = None
    reported: Limits | None = None  # by an `Outcome`
    guard: Array | None = None  # the `keep_feasible` constraints; if one fails, fun was not called
    asked: int = 0  # in an asynchronous run, the requests for a point before this one came back


class Resize(NamedTuple):
    workers: int


def record_of(
    x: Array, value: float, error: str | None = None, known: bool = False, retried: bool = False
) -> Record:
    reported = None
    if (parts := getattr(value, "reported", None)) and (size := len(parts[0]) + len(parts[1])):
        reported = Limits(np.concatenate(parts), tuple(range(len(parts[0]), size)))
    return Record(x, float(value), None, error, known, retried, residuals_of(value), reported)


@dataclass(slots=True)
class Readings:
    values: Array
    limits: Array  # as searches see them: feasible where ≤ 0, and NaN where they are unknown
    violations: Array | None = None
    residuals: Sequence[Array | None] = ()  # or empty, if no row has any
    records: Sequence[Record | None] = ()  # likewise

    def of(self, rows: list[int]) -> "Readings":
        violations = None if self.violations is None else self.violations[rows]
        lists = ([whole[row] for row in rows] for whole in (self.residuals, self.records))
        return Readings(self.values[rows], self.limits[rows], violations, *lists)  # type: ignore[arg-type]
