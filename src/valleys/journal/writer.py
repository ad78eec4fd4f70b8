"""The one writer of journals. Each line is on its way to the disk before the run goes on."""

import errno
import json
import os
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Protocol

from valleys.journal import upgrade
from valleys.journal.format import (
    FORMAT,
    VERSION,
    Budget,
    Digest,
    Entry,
    Evaluation,
    FinalAnswer,
    Tolerances,
    encode,
)
from valleys.journal.locking import lock, unlock
from valleys.journal.reader import JournalReader
from valleys.problem.judge import Judge
from valleys.problem.records import Record

_CANNOT_SYNC = errno.EINVAL, errno.ENOSYS, errno.ENOTSUP  # as on some cluster file systems

MOST_RESIDUALS = 1000  # of a point; a larger fit resumes from its best points, and not by replay
_SYNC_SECONDS = 1.0  # a killed process loses nothing; a power cut, the lines since the last sync


class Recorder(Protocol):
    """What the gate needs of a journal."""

    def add(self, record: Record, asked: int = 0) -> None: ...

    def note(self, entry: Entry) -> None: ...

    def note_tolerance(self, judge: Judge) -> None: ...


class Journal(JournalReader):
    """A journal that is open for a run. Opening locks and reads it, and `begin` starts writing."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__(path)
        self._synced = time.monotonic()
        try:
            self._file = self.path.open("a+b", buffering=0)
        except OSError as error:
            message = f"journal={str(path)!r} cannot be opened ({error.strerror}); choose another"
            raise type(error)(error.errno, message) from None
        try:
            self._lock()
            evaluations = (entry for entry in self.entries() if isinstance(entry, Evaluation))
            self.priors = [entry.record for entry in evaluations if entry.prior]
        except BaseException:
            self.close()
            raise

    def _lock(self) -> None:
        try:
            lock(self._file, self.path)
        except (BlockingIOError, PermissionError):
            raise self.refusal("is in use by another run", "wait for it to end") from None
        except OSError as error:
            warnings.warn(
                f"journal={str(self.path)!r} cannot be locked ({error.strerror}); the run goes on,"
                " so take care that no other uses it meanwhile",
                stacklevel=1,
            )

    def entries(self, with_equalities: bool = False) -> Iterator[Entry]:
        """Read the file from its start. A run `with_equalities` computes some of them anew."""
        if not self.path.is_file():
            return
        # Through the locked descriptor, since on SMB a lock shuts out every other one.
        with open(self._file.fileno(), "rb", closefd=False) as file:
            for entry in self.read(file):
                if with_equalities and isinstance(entry, Evaluation):
                    upgrade.drop_split_equalities(entry.record)
                yield entry

    @property
    def keeps_digests(self) -> bool:
        return not self.header or upgrade.has_digests(self.header)

    def check(self, problem: dict[str, Any], label: str | None) -> None:
        """Refuse a journal with other settings, or an old one that names another objective."""
        if not self.header:
            return
        remedy = "repeat the first call, or give another file name"
        for key, wanted in problem.items():
            found = upgrade.header_entry(self.header, key)
            if not self._agrees(key, found, wanted):
                cause = f"is of a different problem: it has {key} = {found}, not {wanted}"
                raise self.refusal(cause, remedy)
        # The label may be a whole command line, and so is not shown.
        if label is not None and self.header.get("objective") not in (None, label):
            raise self.refusal("is of a different problem: it has another objective", remedy)

    def begin(self, problem: dict[str, Any], budget: int | None) -> list[int | None]:
        """Make the journal ready for new lines. Returns every budget it has been given."""
        if self._file.seek(0, os.SEEK_END) > self._sound_bytes:
            self._file.truncate(self._sound_bytes)
        if not self.header:
            header = {"format": FORMAT, "version": VERSION, **problem, "budget": budget}
            self._write(json.dumps(header).encode() + b"\n")
            return [budget]
        self._file.seek(-1, os.SEEK_END)
        if self._file.read(1) != b"\n":
            self._write(b"\n")
        last = self.budgets[-1]
        if budget == last or (budget is not None and last is not None and budget < last):
            return list(self.budgets)
        self.note(Budget(budget))
        return list(self.budgets)

    def _agrees(self, key: str, found: Any, wanted: Any) -> bool:
        """Tell whether an entry of the header allows this run to resume."""
        if key == "method" and isinstance(found, dict):
            # Settings come and go with releases. Records count even if the search then differs.
            shared = (
                found.keys() & wanted.keys() if upgrade.has_method_settings(self.header) else ()
            )
            return all(found.get(name) == wanted[name] for name in ("name", *shared))
        return bool(found == wanted)

    def add(self, record: Record, asked: int = 0, prior: bool = False) -> None:
        if record.residuals is not None and len(record.residuals) > MOST_RESIDUALS:
            record = replace(record, residuals=None)
        self.note(Evaluation(record, asked, prior))

    def add_lines(self, lines: bytes) -> None:
        """Append evaluations that a worker has encoded."""
        if lines:
            self._write(lines)
            self.final_answer = None

    def note_digest(self, digest: Digest) -> None:
        if digest != self.digest:
            self.note(digest)

    def note_tolerance(self, judge: Judge) -> None:
        if judge.has_equalities and judge.tolerance != self.tolerance:
            self.note(Tolerances(judge.tolerance))

    def conclude(self, answer: Record, error: float | None) -> None:
        """Write the run's answer, unless the journal already ends with it."""
        final_answer = FinalAnswer(answer, error)
        if self.final_answer is None or encode(self.final_answer) != encode(final_answer):
            self.note(final_answer)

    def note(self, entry: Entry) -> None:
        self._write(encode(entry))
        self._note(entry)

    def _write(self, data: bytes) -> None:
        """Append whole bytes, and sync them to the disk at most once a second."""
        try:
            while data:
                data = data[self._file.write(data) :]
            if time.monotonic() > self._synced + _SYNC_SECONDS:
                self._synced = time.monotonic()
                os.fsync(self._file.fileno())
        except OSError as error:
            if not data and error.errno in _CANNOT_SYNC:
                return
            raise OSError(
                error.errno,
                f"journal={str(self.path)!r} cannot be written ({error.strerror}); free some disk"
                " space and repeat the call to resume",
            ) from None

    def close(self) -> None:
        unlock(self._file)
        self._file.close()
