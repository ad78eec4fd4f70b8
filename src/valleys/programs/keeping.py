"""The folders of evaluations that a user wants to look into afterwards."""

import itertools
import json
import math
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from valleys._checks import unknown
from valleys.problem.judge import LOOSEST
from valleys.problem.outcomes import Outcome

POLICIES = "none", "failed", "best", "all"
_NOTE = "evaluation.json"


@dataclass
class Keeper:
    policy: str
    home: Path
    maximize: bool = False
    finished: int = 0  # evaluations, with those of the journal that is being resumed

    def __post_init__(self) -> None:
        if self.policy not in POLICIES:
            raise ValueError(unknown("keep", self.policy, POLICIES))

    def offer(self, folder: Path, outcome: Outcome | None, note: dict[str, Any]) -> Path | None:
        """Move an evaluation's folder home, if it is wanted. Returns where it has gone."""
        self.finished += 1
        rank, rivals = self._rank(outcome), self._best_so_far() if self.policy == "best" else {}
        best = rank is not None and all(rank < rival for rival in rivals.values())
        if not {"failed": rank is None, "best": best, "all": True}.get(self.policy):
            return None
        note |= {"keep": self.policy, "rank": rank, "maximize": self.maximize}
        (folder / _NOTE).write_text(json.dumps(note, indent=1), encoding="utf-8")
        kept = self._vacant()
        for path in list(folder.iterdir()):
            shutil.move(path, kept)
        for rival in rivals:
            shutil.rmtree(rival, ignore_errors=True)
        return kept

    def _rank(self, outcome: Outcome | None) -> list[float] | None:
        if outcome is None or not math.isfinite(outcome.value):
            return None
        excess = [*outcome.constraints, *(abs(h) - LOOSEST for h in outcome.equalities)]
        violation = sum(max(g, 0) for g in excess)
        value = -outcome.value if self.maximize else outcome.value
        return [violation, value] if math.isfinite(violation) else None

    def _best_so_far(self) -> dict[Path, list[float]]:
        """The disk is asked, since a resumed run and a cluster's workers have no other memory."""
        found = {}
        for path in self.home.glob(f"*/{_NOTE}"):
            try:
                note = json.loads(path.read_bytes())
                if note["keep"] == "best" and note["maximize"] == self.maximize:
                    found[path.parent] = note["rank"]
            except (OSError, ValueError, KeyError, TypeError):
                continue
        return found

    def _vacant(self) -> Path:
        for copy in itertools.count(1):
            path = self.home / (f"{self.finished:06d}" + f"-{copy}" * (copy > 1))
            try:
                path.mkdir(parents=True)
            except FileExistsError:
                continue
            break
        return path
