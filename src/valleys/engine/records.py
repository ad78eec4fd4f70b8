"""Evaluations: one as a `Record`, and several as `Readings`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from valleys._arrays import Array


class Record(NamedTuple):
    x: Array
    value: float
    limits: Array | None = None
    error: str | None = None
    known: bool = False
    retried: bool = False  # it was first in a batch that failed as a whole, so it cost two
    residuals: Array | None = None


class Readings(NamedTuple):
    values: Array
    limits: Array  # NaN where there are none
    residuals: Sequence[Array | None] = ()  # or empty, if no row has any

    def of(self, rows: list[int]) -> "Readings":
        residuals = [self.residuals[row] for row in rows] if self.residuals else ()
        return Readings(self.values[rows], self.limits[rows], residuals)


def readings(records: Sequence[Record | None], width: int = 0) -> Readings:
    """`width` is the number of constraint values, for when no record shows it."""
    given = {k: one.limits for k, one in enumerate(records) if one and one.limits is not None}
    limits = np.full((len(records), max(map(len, given.values()), default=width)), np.nan)
    for row, found in given.items():
        limits[row] = found
    values = np.array([one.value if one else math.nan for one in records])
    return Readings(values, limits, [one.residuals if one else None for one in records])
