"""The folders of evaluations that a user wants to look into afterwards."""

import itertools
import json
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from valleys._checks import unknown

POLICIES = "none", "failed", "best", "all"
_NOTE = "evaluation.json"

Variables = Mapping[str, Any]


@dataclass
class Keeper:
    """Which point is best is for the run to say, so each folder waits here until it is judged."""

    policy: str
    home: Path
    finished: int = 0  # evaluations, with those of the journal that is being resumed
    _notes: dict[Path, dict[str, Any]] = field(default_factory=dict)
    _judged: list[Variables] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.policy not in POLICIES:
            raise ValueError(unknown("keep", self.policy, POLICIES))

    def offer(self, folder: Path, failed: bool, note: dict[str, Any]) -> Path | None:
        """Move an evaluation's folder home, if it may be wanted. Returns where it has gone."""
        self.finished += 1
        if not {"failed": failed, "best": not failed, "all": True}.get(self.policy):
            return None
        kept = self._vacant()
        for path in list(folder.iterdir()):
            shutil.move(path, kept)
        _write(kept, note | {"keep": self.policy})
        return kept

    def review(self, judged: Sequence[Variables], contenders: Sequence[Variables]) -> None:
        """Remove the folders of earlier batches that cannot be the answer any more.

        The latest are spared, since a method may yet take one of them for its answer.
        """
        for folder, note in self._candidates():
            point = note["variables"]
            if point in self._judged and point not in contenders and point not in judged:
                shutil.rmtree(folder, ignore_errors=True)
        self._judged = [*judged, *contenders]

    def conclude(self, answer: Variables | None, rank: tuple[float, float], maximize: bool) -> None:
        """Leave the answer's folder, and that of an earlier run if it is better."""
        for folder, note in self._candidates():
            if note["variables"] == answer:
                _write(folder, note | {"rank": rank, "maximize": maximize})
                answer = None  # repeats of it go
                continue
            earlier = "rank" in note and note["variables"] not in self._judged
            if not (earlier and (note["maximize"] != maximize or tuple(note["rank"]) < rank)):
                shutil.rmtree(folder, ignore_errors=True)

    def _candidates(self) -> Iterator[tuple[Path, dict[str, Any]]]:
        """Yield the kept folders on the disk, which a resumed run and workers know no other way."""
        folders = sorted(self.home.glob("*"))
        self._notes = {one: self._notes.get(one) or _read(one) for one in folders}
        return ((one, note) for one, note in self._notes.items() if note.get("keep") == "best")

    def _vacant(self) -> Path:
        for copy in itertools.count(1):
            suffix = f"-{copy}" if copy > 1 else ""
            path = self.home / f"{self.finished:06d}{suffix}"
            try:
                path.mkdir(mode=0o700, parents=True)  # The originals may be private.
            except FileExistsError:
                continue
            break
        return path


def _write(folder: Path, note: dict[str, Any]) -> None:
    (folder / _NOTE).write_text(json.dumps(note, indent=1), encoding="utf-8")


def _read(folder: Path) -> dict[str, Any]:
    """Return a kept folder's note, or nothing if it is not ours or is still being filled."""
    try:
        note = json.loads((folder / _NOTE).read_bytes())
        return note if "variables" in note else {}
    except (OSError, ValueError, TypeError):
        return {}
