"""The one reader of journals, of any version. It neither locks nor writes."""

import contextlib
import json
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from valleys.journal.format import (
    FORMAT,
    VERSION,
    Budget,
    Digest,
    Entry,
    Evaluation,
    FinalAnswer,
    Searches,
    Tolerances,
    decode,
)
from valleys.problem.judge import LOOSEST, UNSIZED, Tolerance

_OPENING = f'{{"format": "{FORMAT}"'.encode()
_LONGEST_LINE = 1 << 28  # bytes: room for 25 million residuals
_DAMAGE = ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError


def is_journal(path: Path) -> bool:
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(len(_OPENING)) == _OPENING
    return False


class JournalReader:
    """A pass over the file notes its header, its budgets, its tolerances and its conclusion."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"journal={path!r} is not a path; give a file name")
        self.path = Path(path)
        self.header: dict[str, Any] = {}
        self.budgets: list[int | None] = []
        self.tolerance: Tolerance = UNSIZED
        self.final_answer: FinalAnswer | None = None
        self.digest: Digest | None = None
        self.searches = 0  # the workers that have run whole searches, if any have
        self._sound_bytes = 0

    def read(
        self,
        file: IO[bytes],
        end: float = float("inf"),
        skipped: Callable[[bytes], bool] | None = None,
    ) -> Iterator[Entry]:
        """Yield the entries after the header, up to a torn end, less the `skipped` lines."""
        number = self._sound_bytes = file.seek(0)
        while (line := file.readline(_LONGEST_LINE)) and self._sound_bytes + len(line) <= end:
            number = number + 1
            entry = None
            if number == 1 and not (_OPENING.startswith(line) or FORMAT.encode() in line):
                raise self.refusal("is not a valleys journal")
            if number > 1 and skipped and line.endswith(b"\n") and skipped(line):
                self._sound_bytes = self._sound_bytes + len(line)
                self.final_answer = None
                continue
            try:
                fields = json.loads(line) if line.strip() else None
                if fields is not None and number > 1:
                    entry = decode(fields, len(self.header["variables"]))
            except _DAMAGE:
                if not line.endswith(b"\n") and len(line) < _LONGEST_LINE:
                    return  # torn by a kill or a full disk
                remedy = "delete that line, or give another file name"
                raise self.refusal(f"is damaged at line {number}", remedy) from None
            if number == 1:
                self._take_header(fields)
            self._sound_bytes += len(line)
            if entry is not None:
                self._note(entry)
                yield entry

    def _note(self, entry: Entry) -> None:
        """Keep what an entry says about the run as a whole."""
        if isinstance(entry, Evaluation):
            self.final_answer = None
        elif isinstance(entry, FinalAnswer):
            self.final_answer = entry
        elif isinstance(entry, Budget):
            self.budgets.append(entry.evaluations)
        elif isinstance(entry, Tolerances):
            self.tolerance = entry.of_equalities
        elif isinstance(entry, Searches):
            self.searches = entry.workers
        elif isinstance(entry, Digest):
            self.digest = entry

    def refusal(self, cause: str, remedy: str = "give another file name") -> ValueError:
        return ValueError(f"journal={str(self.path)!r} {cause}; {remedy}. It was left untouched.")

    def _take_header(self, header: Any) -> None:
        """Check the first line, and keep it."""
        if not isinstance(header, dict) or not isinstance(header.get("version"), int):
            raise self.refusal("is not a valleys journal")
        if header["version"] > VERSION:
            raise self.refusal(f"has the newer format {header['version']}", "upgrade valleys")
        kinds: dict[str, Any] = {"variables": list, "seed": int, "batch_size": int}
        kinds["budget"] = int | None
        if not all(isinstance(header.get(key, ""), kind) for key, kind in kinds.items()):
            raise self.refusal("is damaged at line 1")
        self.header = header
        self.budgets = [header["budget"]]
        self.final_answer = None
        self.tolerance = UNSIZED if header["version"] >= 3 else LOOSEST
