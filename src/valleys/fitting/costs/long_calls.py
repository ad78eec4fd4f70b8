"""Says on stderr when one call of a model has run for long. It never touches the call itself."""

import os
import sys
import threading
import time

from valleys.problem.records import ResidualTable

LONG_SECONDS = 10.0
_LOOKS = 10  # in that time

_running: dict[int, tuple[ResidualTable, list[str]]] = {}  # by thread
_watching_in: set[int] = set()  # the process whose watcher runs; a fork inherits no thread


class LongCallWatch:
    """A block in which a table is being filled. A generator would be slower."""

    def __init__(self, table: ResidualTable, names: list[str]) -> None:
        self._entry = table, names

    def __enter__(self) -> None:
        _running[threading.get_ident()] = self._entry
        if os.getpid() not in _watching_in:
            _watching_in.add(os.getpid())
            threading.Thread(target=_watch, name="valleys long calls", daemon=True).start()

    def __exit__(self, *raised: object) -> None:
        _running.pop(threading.get_ident(), None)


def _watch() -> None:
    """Report once for each fit, or a model that is always slow would fill the screen."""
    since: dict[tuple[ResidualTable, int], float] = {}
    reported: list[str] | None = None
    while True:
        time.sleep(LONG_SECONDS / _LOOKS)
        now = time.monotonic()
        calls = {(table, table.done): names for table, names in list(_running.values())}
        since = {call: since.get(call, now) for call in calls}
        for (table, row), names in calls.items():
            is_long = now - since[table, row] >= LONG_SECONDS and row < len(table.points)
            if is_long and names is not reported:
                reported = names
                pairs = zip(names, table.points[row].tolist(), strict=True)
                print(
                    f"valleys: one call of the model has run for {LONG_SECONDS:g} s, with"
                    f" {', '.join(f'{name}={value:.4g}' for name, value in pairs)}. If such values"
                    " are absurd, give bounds. A timeout ends any call that takes too long.",
                    file=sys.stderr,
                    flush=True,
                )
