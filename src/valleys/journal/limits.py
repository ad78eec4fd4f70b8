"""How often each constraint has ruled a point out, and the limit that it sets on an output."""

import math
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.journal.table import Chunk, JournalTable

_ROUNDING = 1e-12  # of the largest output
_SIDES = "at most", "at least"


class ConstraintLimits:
    """Counts over a journal. A constraint that is an output less a constant is its limit."""

    def __init__(self, journal: JournalTable) -> None:
        self._journal = journal
        self.labels = journal.judge.labels()
        self._outputs = [self._output_of(label) for label in self.labels]
        count = len(self.labels)
        self.ruled_out, self.alone = np.zeros((2, count), int)
        # The least and the most of: the output less the constraint, their sum, and the output.
        self._least = np.full((3, count), math.inf)
        self._most = np.full((3, count), -math.inf)

    def _output_of(self, label: str) -> str | None:
        names = label, label.rpartition(".")[0]
        return next((name for name in names if name in self._journal.outputs), None)

    def add(self, chunk: Chunk) -> None:
        """Count a chunk's failing constraints, and compare each with its output."""
        try:
            raw, fails = self._journal.judge.failing(chunk.records)
        except ValueError:  # a journal of version 1, which has counted its equalities in two ways
            return
        self.ruled_out += fails.sum(axis=0)
        self.alone += fails[fails.sum(axis=1) == 1].sum(axis=0)
        for k, name in enumerate(self._outputs):
            found = [(record.outputs or {}).get(name or "") for record in chunk.records if name]
            values = np.array(
                [one if type(one) in (int, float) else math.nan for one in found], float
            )
            if name and (known := np.isfinite(values + raw[:, k])).any():
                rows: Array = values[known] + np.outer([-1, 1, 0], raw[known, k])
                self._least[:, k] = np.minimum(self._least[:, k], rows.min(axis=1))
                self._most[:, k] = np.maximum(self._most[:, k], rows.max(axis=1))

    def _limit(self, k: int) -> str | None:
        """Return a limit such as "at most 250", or None if constraint k is none."""
        size = max(np.abs([self._least[:, k], self._most[:, k]]).max(), 1e-300)
        constant = self._most[:2, k] - self._least[:2, k] <= _ROUNDING * size
        if size == math.inf or constant.sum() != 1:
            return None
        side = int(constant.argmax())
        limit = round(self._least[side, k], -math.floor(math.log10(_ROUNDING * size)) - 1) + 0.0
        return f"{'equal to' if self._journal.judge.is_equality(k) else _SIDES[side]} {limit:.10g}"

    def to_list(self) -> list[dict[str, Any]]:
        return [
            {
                "name": label,
                "output": self._outputs[k] if limit else None,
                "limit": limit,
                "ruled_out": int(self.ruled_out[k]),
                "alone": int(self.alone[k]),
            }
            for k, label in enumerate(self.labels)
            for limit in [self._limit(k)]
        ]
