"""Dates and durations as the `x` of a fit, for a model that needs numbers."""

import contextlib
import datetime
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from valleys.files.times import TimeUnit, check_time_unit, choose_unit

_KINDS = np.datetime64, np.timedelta64, datetime.date, datetime.timedelta


@dataclass(frozen=True)
class TimeScale:
    origin: Any  # the earliest date, or a duration of zero
    unit: TimeUnit

    def __call__(self, x: Any) -> Any:
        """Convert dates or durations to elapsed time. Numbers are taken to be that already."""
        times = _as_series(x)
        if times.dtype.kind in "fiu":
            return x
        return (_seconds(times, self.origin) / self.unit.seconds).reshape(np.shape(x))

    def __str__(self) -> str:
        is_dated = hasattr(self.origin, "year")
        return f"{self.unit.name} since {self.origin}" if is_dated else self.unit.name


@dataclass(frozen=True)
class Times:
    """The `x` of a whole table, so that all its groups count time alike."""

    x: Any
    unit: str | None

    def __post_init__(self) -> None:
        check_time_unit(self.unit)
        if self.unit is not None and not holds_times(self.x):
            raise ValueError(
                f"time_unit={self.unit!r} is for an x of dates or durations, and x is not one"
                " column of such; leave it out"
            )

    @functools.cached_property
    def scale(self) -> TimeScale:
        import pandas as pd

        times = _as_series(self.x)
        is_duration = isinstance(times.dropna().iloc[0], datetime.timedelta)
        origin = pd.Timedelta(0) if is_duration else pd.to_datetime(times).min()
        return TimeScale(origin, choose_unit(_seconds(times, origin), self.unit, "time_unit"))


def holds_times(x: Any) -> bool:
    if hasattr(x, "columns"):
        return False
    with contextlib.suppress(TypeError, ValueError, LookupError):
        first = x.iloc[0] if hasattr(x, "iloc") else x[0]
        is_a_row = isinstance(first, np.ndarray) and isinstance(x, np.ndarray)
        return holds_times(first) if is_a_row else isinstance(first, _KINDS)
    return False


def _as_series(x: Any) -> Any:
    import pandas as pd

    return pd.Series(list(x) if np.ndim(x) == 1 else list(np.ravel(x)))


def _seconds(times: Any, origin: Any) -> np.ndarray:
    import pandas as pd

    times = pd.to_datetime(times) if hasattr(origin, "year") else pd.to_timedelta(times)
    return np.asarray((times - origin).dt.total_seconds())
