"""Reads the lines of a journal of any version. It neither locks nor writes."""

import contextlib
import json
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, TypeVar

FORMAT, VERSION = "valleys-journal", 2
_OPENING = f'{{"format": "{FORMAT}"'.encode()
_LONGEST_LINE = 1 << 28  # bytes: room for 25 million residuals

T = TypeVar("T")


def is_journal(path: Path) -> bool:
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(len(_OPENING)) == _OPENING
    return False


class JournalReader:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"journal={path!r} is not a path; give a file name")
        self.path = Path(path)
        self.header: dict[str, Any] = {}
        self.budgets: list[int | None] = []
        self._sound_bytes = 0

    def read(self, file: IO[bytes], parse: Callable[[dict[str, Any]], T | None]) -> Iterator[T]:
        """Take the header, and yield what `parse` makes of each later line, up to a torn end."""
        number = 0
        while line := file.readline(_LONGEST_LINE):
            number += 1
            if number == 1 and not (_OPENING.startswith(line) or FORMAT.encode() in line):
                raise self._refusal("is not a valleys journal")
            try:
                entry = json.loads(line) if line.strip() else None
                parsed = None if entry is None or number == 1 else parse(entry)
            except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
                if not line.endswith(b"\n") and len(line) < _LONGEST_LINE:
                    return  # torn by a kill or a full disk
                remedy = "delete that line, or give another file name"
                raise self._refusal(f"is damaged at line {number}", remedy) from None
            if number == 1:
                self._take_header(entry)
            self._sound_bytes += len(line)
            if parsed is not None:
                yield parsed

    def _refusal(self, cause: str, remedy: str = "give another file name") -> ValueError:
        return ValueError(f"journal={str(self.path)!r} {cause}; {remedy}. It was left untouched.")

    def _take_header(self, header: Any) -> None:
        if not isinstance(header, dict) or not isinstance(header.get("version"), int):
            raise self._refusal("is not a valleys journal")
        if header["version"] > VERSION:
            raise self._refusal(f"has the newer format {header['version']}", "upgrade valleys")
        kinds: dict[str, Any] = {"variables": list, "seed": int, "batch_size": int}
        kinds["budget"] = int | None
        if not all(isinstance(header.get(key, ""), kind) for key, kind in kinds.items()):
            raise self._refusal("is damaged at line 1")
        self.header, self.budgets = header, [header["budget"]]
