"""The journal: JSON Lines, a header and then one line per evaluation. See docs/formats.md."""

import base64
import errno
import json
import math
import os
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from valleys.journal.format import FORMAT, VERSION, JournalReader
from valleys.journal.locking import lock, unlock
from valleys.problem.records import Limits, Record, Resize

_LIMITS = "g", "c"  # of the given constraints, and of an Outcome
_FLAGS = "known", "retried"
_CANNOT_SYNC = errno.EINVAL, errno.ENOSYS, errno.ENOTSUP  # as on some cluster file systems
_SYNC_SECONDS = 1.0  # a killed process loses nothing; a power cut, the lines since the last sync


def _number(value: float) -> float | str:
    """JSON has no NaN or infinity."""
    return value if math.isfinite(value) else str(value)


def _limits(entry: dict[str, Any], key: str) -> Limits | None:
    if key not in entry:
        return None
    values, equal = np.array([float(g) for g in entry[key]]), tuple(entry.get(f"{key}_equal", ()))
    if not set(equal) <= set(range(len(values))):
        raise ValueError
    return Limits(values, equal)


class Journal(JournalReader):
    """Opening one locks and reads it. Nothing is written before `begin` has accepted it."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__(path)
        # Version 1 stored an equality as two inequalities with slack, so those are computed anew.
        self.slack_included = False
        self.asked = 0  # what the next record is stamped with
        self._synced = time.monotonic()
        try:
            self._file = self.path.open("a+b", buffering=0)
        except OSError as error:
            message = f"journal={str(path)!r} cannot be opened ({error.strerror}); choose another"
            raise type(error)(error.errno, message) from None
        try:
            self._lock()
            for _ in self.records():
                pass
        except BaseException:
            self.close()
            raise

    def _lock(self) -> None:
        try:
            lock(self._file, self.path)
        except (BlockingIOError, PermissionError):
            raise self._refusal("is in use by another run", "wait for it to end") from None
        except OSError as error:
            warnings.warn(
                f"journal={str(self.path)!r} cannot be locked ({error.strerror}); the run goes on,"
                " so take care that no other uses it meanwhile",
                stacklevel=1,
            )

    def records(self) -> Iterator[Record | Resize]:
        """Read the file from its start, noting the header, the budgets and a torn end."""
        self.budgets, self._sound_bytes = [], 0
        if not self.path.is_file():
            return
        # Through the locked descriptor, since on SMB a lock shuts out every other one.
        with open(self._file.fileno(), "rb", closefd=False) as file:
            file.seek(0)
            yield from self.read(file, self._parse)

    def _parse(self, entry: dict[str, Any]) -> Record | Resize | None:
        if "batch_size" in entry:
            return Resize(max(1, int(entry["batch_size"])))
        if "budget" in entry:
            self.budgets.append(None if entry["budget"] is None else int(entry["budget"]))
            return None
        x = np.array(entry["x"], dtype=float)
        if x.shape != (len(self.header["variables"]),) or not math.isfinite(sum(entry["x"])):
            raise ValueError
        limits, reported = (_limits(entry, key) for key in _LIMITS)
        if self.slack_included and "g_equal" not in entry:
            limits = None
        known, retried = (bool(entry.get(flag)) for flag in _FLAGS)
        packed = base64.b64decode(entry["r"], validate=True) if "r" in entry else None
        residuals = None if packed is None else np.frombuffer(packed, "<f8")
        return Record(
            x,
            float(entry["f"]),
            limits,
            entry.get("error"),
            known,
            retried,
            residuals,
            reported,
            None,
            int(entry.get("asked", 0)),
        )

    def begin(self, problem: dict[str, Any], budget: int | None) -> list[int | None]:
        """Check that the journal is of this problem. Returns every budget it has been given."""
        for key, wanted in problem.items() if self.header else ():
            found = self.header.get(key, False if key == "asynchronous" else None)
            if not self._agrees(key, found, wanted):
                cause = f"is of a different problem: it has {key} = {found}, not {wanted}"
                raise self._refusal(cause, "repeat the first call, or give another file name")
        if self._file.seek(0, os.SEEK_END) > self._sound_bytes:
            self._file.truncate(self._sound_bytes)
        if not self.header:
            self._append({"format": FORMAT, "version": VERSION, **problem, "budget": budget})
            return [budget]
        self._file.seek(-1, os.SEEK_END)
        if self._file.read(1) != b"\n":
            self._write(b"\n")
        last = self.budgets[-1]
        if budget == last or (budget is not None and last is not None and budget < last):
            return list(self.budgets)
        self._append({"budget": budget})
        return [*self.budgets, budget]

    def _agrees(self, key: str, found: Any, wanted: Any) -> bool:
        if key == "method" and isinstance(found, dict):
            # Settings come and go with releases. Records count even if the search then differs.
            shared = found.keys() & wanted.keys() if self.header["version"] == VERSION else ()
            return all(found.get(name) == wanted[name] for name in ("name", *shared))
        return bool(found == wanted) or (key == "objective" and None in (found, wanted))

    def add(self, record: Record | Resize) -> None:
        if isinstance(record, Resize):
            self._append({"batch_size": record.workers})
            return
        entry: dict[str, Any] = {"x": record.x.tolist(), "f": _number(record.value)}
        for key, limits in zip(_LIMITS, (record.limits, record.reported), strict=True):
            if limits is not None:
                entry[key] = [_number(g) for g in limits.values.tolist()]
                entry |= {f"{key}_equal": limits.equal} if limits.equal else {}
        if record.error is not None:
            entry["error"] = record.error
        if record.residuals is not None:
            entry["r"] = base64.b64encode(record.residuals.astype("<f8").tobytes()).decode()
        entry |= {"asked": self.asked} if self.asked else {}
        entry |= {flag: True for flag in _FLAGS if getattr(record, flag)}
        self._append(entry)

    def _append(self, entry: dict[str, Any]) -> None:
        self._write(json.dumps(entry).encode() + b"\n")

    def _write(self, data: bytes) -> None:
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
