"""Suppresses warnings in one thread.

`warnings.catch_warnings` swaps the filters of the whole process. Two threads that use it at once
restore each other's filters, and can silence the program for good.
"""

import contextlib
import contextvars
import threading
import warnings
from collections.abc import Iterator
from typing import Any

_HEEDING = contextvars.ContextVar("heeding", default=False)


@contextlib.contextmanager
def heed_warnings() -> Iterator[None]:
    """Lift `suppress_foreign_warnings` within the block, and leave the user's filters to decide."""
    token = _HEEDING.set(True)
    try:
        yield
    finally:
        _HEEDING.reset(token)


class _Modules:
    """Stands in for a filter's pattern of module names, and matches in one thread only."""

    def __init__(self, ours_too: bool) -> None:
        self._ours_too = ours_too
        self.thread: int | None = threading.get_ident()

    def match(self, module: str) -> bool:
        is_covered = self._ours_too or not module.startswith("valleys.")
        return is_covered and threading.get_ident() == self.thread and not _HEEDING.get()


@contextlib.contextmanager
def suppress_foreign_warnings(*categories: type[Warning]) -> Iterator[None]:
    """Hide what other code than ours warns of in this thread, such as a model at a wild point.

    A `FutureWarning` is still shown, since it concerns the code and not the point. The `categories`
    are hidden even where a library lays them at the door of its caller, which is us.
    """
    foreign = _Modules(ours_too=False)
    every = _Modules(ours_too=True)
    entries = [
        ("default", None, FutureWarning, foreign, 0),
        ("ignore", None, Warning, foreign, 0),
        *(("ignore", None, category, every, 0) for category in categories),
    ]
    filters: Any = warnings.filters
    filters[:0] = entries
    try:
        yield
    finally:
        foreign.thread = every.thread = None  # Another thread may have copied the filters.
        for entry in entries:
            with contextlib.suppress(ValueError):
                filters.remove(entry)
