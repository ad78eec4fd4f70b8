"""An external program as the objective."""

import contextlib
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

from valleys._checks import unknown
from valleys.files.numbers import parse_number

WORKDIR = "workdir"
_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([^{}]*)\}")
_TAIL_BYTES, _SHOWN_LINES = 1 << 16, 10


class CommandError(RuntimeError):
    pass


class Command:
    """Runs an argument list, with no shell, in `folder`. The last line printed is the value.

    `{name}` stands for a variable, `{workdir}` for a private scratch folder, and `{{` for a brace.
    """

    def __init__(
        self, arguments: list[str], folder: Path, names: Iterable[str], timeout: float | None
    ) -> None:
        if not arguments or not all(isinstance(argument, str) for argument in arguments):
            raise ValueError(
                f'command={arguments!r} is not a list of text, like ["./run", "{{x}}"]'
            )
        if WORKDIR in (names := list(names)):
            raise ValueError(
                f"command has {{{WORKDIR}}} for its scratch folder; rename the variable"
            )
        for match in _PLACEHOLDER.finditer(" ".join(arguments)):
            if match[1] is not None and match[1] not in (*names, WORKDIR):
                cause = unknown("placeholder", match[1], [*names, WORKDIR])
                raise ValueError(f"command has an {cause}. Write {{{{ and }}}} for plain braces")
        self._folder, self._timeout = folder.resolve(), timeout
        program = arguments[0]
        has_folder = Path(program).name != program
        self._program = shutil.which(self._folder / program if has_folder else program)
        if self._program is None:
            raise ValueError(
                f"command starts with {program!r}, which is not an executable program; a path"
                f" such as ./{Path(program).name} is taken from {self._folder}"
            )
        self._arguments, self._journal_label = arguments, shlex.join(arguments)
        self._running: set[subprocess.Popen[bytes]] = set()
        self._lock, self._closed = threading.Lock(), False

    def __getstate__(self) -> dict[str, Any]:
        """For a cluster's workers, which must see the same files."""
        return {
            name: part for name, part in vars(self).items() if name not in ("_running", "_lock")
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _running=set(), _lock=threading.Lock())

    def __call__(self, /, **values: Any) -> float:
        with (
            tempfile.TemporaryDirectory(prefix="valleys-", ignore_cleanup_errors=True) as workdir,
            tempfile.TemporaryFile() as stdout,
            tempfile.TemporaryFile() as stderr,
        ):
            words = {name: as_text(value) for name, value in values.items()} | {WORKDIR: workdir}
            command = [
                _PLACEHOLDER.sub(lambda m: m[0][0] if m[1] is None else words[m[1]], argument)
                for argument in self._arguments
            ]
            if (trouble := self._run(command, stdout, stderr)) is None:
                last = (_last_lines(stdout) or [""])[-1]
                if (value := parse_number(last)) is not None:
                    return value
                trouble = f"ended with {last[:200]!r} on stdout, where a number belongs"
            tail = "".join(f"\n  {line}" for line in _last_lines(stderr)[-_SHOWN_LINES:])
            raise CommandError(f"`{shlex.join(command)}` {trouble}{tail and '. Its stderr:'}{tail}")

    def _run(self, command: list[str], stdout: IO[bytes], stderr: IO[bytes]) -> str | None:
        """Returns what went wrong, if anything. Files take the output, so no pipe can fill up."""
        with self._lock:
            if self._closed:
                return "was not started"
            try:
                process = subprocess.Popen(
                    [str(self._program), *command[1:]],
                    cwd=self._folder,
                    stdin=subprocess.DEVNULL,
                    stdout=stdout,
                    stderr=stderr,
                    start_new_session=True,
                )
            except OSError as error:
                return f"could not be started ({error.strerror})"
            self._running.add(process)
        try:
            status = process.wait(self._timeout)
        except subprocess.TimeoutExpired:
            return f"ran past its timeout of {self._timeout:g} s"
        finally:
            _end_group(process)
            process.wait()
            with self._lock:
                self._running.discard(process)
        return f"exited with status {status}" if status else None

    def close(self) -> None:
        """End the programs that other threads are waiting for."""
        with self._lock:
            self._closed = True
            for process in self._running:
                _end_group(process)


def as_text(value: Any) -> str:
    """A number at full precision, a switch as TOML spells it, and text as it is."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def _end_group(process: subprocess.Popen[bytes]) -> None:
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
    else:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)


def _last_lines(file: IO[bytes]) -> list[str]:
    start = file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
    cut = "…" if start else ""  # so that the end of a longer line cannot pass for a number
    lines = re.split(r"[\r\n]", cut + file.read().decode(errors="replace"))
    return [line.strip() for line in lines if line.strip()]
