"""The progress bar on stderr."""

import contextlib
import sys
import time
from typing import Any

_GRACE_SECONDS = 2.0
_REFRESH_SECONDS = 0.1


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class ProgressBar:
    """A bar that opens on first use. With `wanted=None`, only a long, watched run shows it."""

    def __init__(self, wanted: bool | None, total: float | None) -> None:
        self.enabled = _someone_is_watching() if wanted is None else wanted
        self._total = total
        self._started = time.monotonic()
        self._next = self._started + (0 if wanted else _GRACE_SECONDS)
        self._bar: Any = None
        self._cell_output: Any = None

    @property
    def due(self) -> bool:
        """Whether it is time to `show` it again."""
        return self.enabled and time.monotonic() >= self._next

    def show(self, completed: float, text: str) -> None:
        self._next = time.monotonic() + _REFRESH_SECONDS
        with contextlib.suppress(OSError):  # a run outlives its terminal
            if self._bar is None:
                self._open(completed)
            self._bar.update(self._task, completed=completed, description=text)
            if self._cell_output:
                self._cell_output.update(self._bar)
            else:
                self._bar.refresh()

    def _open(self, completed: float) -> None:
        from rich import progress
        from rich.console import Console

        self._bar = progress.Progress(
            progress.BarColumn(bar_width=24),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn() if self._total else progress.TimeElapsedColumn(),
            progress.TextColumn("{task.description}", markup=False),
            console=Console(stderr=True),
            auto_refresh=False,
            redirect_stdout=False,
            redirect_stderr=False,
            speed_estimate_period=600,
        )
        self._task = self._bar.add_task("", total=self._total, completed=completed)
        if self._bar.console.is_jupyter:  # where Rich's own live display would need ipywidgets
            from IPython.display import display

            self._cell_output = display(self._bar, display_id=True)
        else:
            self._bar.start()

    def close(self, completed: float, text: str) -> None:
        if self._bar is not None or self.due:
            self.show(completed, text)
            if not self._cell_output:  # Rich 13 would add an empty output to the cell
                with contextlib.suppress(OSError):
                    self._bar.stop()
