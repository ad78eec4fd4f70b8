"""A journal's evaluations, in chunks of arrays or as one table."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from valleys._arrays import Array
from valleys.journal.format import JournalReader
from valleys.problem.judge import LOOSEST

if TYPE_CHECKING:
    import pandas as pd

STATUSES = "feasible", "infeasible", "failed"
FEASIBLE, INFEASIBLE, FAILED = range(3)
_CELLS = 200_000  # coordinates in a chunk
VALUE_NAMES = "fun", "value", "f", "loss", "objective", "y"  # which `--known` looks for


@dataclass
class Chunk:
    numbers: np.ndarray  # evaluations spent so far, and 0 for a `known` point
    x: Array
    values: Array
    violations: Array
    errors: tuple[str, ...]
    reported: tuple[list[float], ...]  # by an `Outcome`

    @property
    def statuses(self) -> np.ndarray:
        usable = np.isfinite(self.values) & np.isfinite(self.violations)
        return np.where(usable, np.where(self.violations > 0, INFEASIBLE, FEASIBLE), FAILED)


class Evaluations(JournalReader):
    """Reads as far as the file went when it was opened, so that every pass sees the same."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__(path)
        self._limit, self._spent = self.path.stat().st_size, 0
        self.reported: list[str] = []  # the names of an Outcome's columns
        with self.path.open("rb") as file:
            # Failures report nothing, so the first sound evaluation shows the columns.
            next((row for row in self.read(file, self._row) if math.isfinite(row[2])), None)
        if not self.header:
            raise self._refusal("is empty", "wait for the run to begin")
        self.variables: list[dict[str, Any]] = self.header["variables"]
        self.names = [str(variable["name"]) for variable in self.variables]

    def _row(self, entry: dict[str, Any]) -> tuple[Any, ...] | None:
        if "x" not in entry:
            if "batch_size" not in entry:
                self.budgets.append(None if entry["budget"] is None else int(entry["budget"]))
            return None
        if len(x := entry["x"]) != len(self.header["variables"]) or not math.isfinite(sum(x)):
            raise ValueError
        number, violation, reported = 0, 0.0, []
        if not entry.get("known"):
            number = self._spent = self._spent + 1 + bool(entry.get("retried"))
        for key in ("g", "c") if len(entry) > 2 else ():
            equal = entry.get(f"{key}_equal", ())
            for k, limit in enumerate(map(float, entry.get(key, ()))):
                violation += max(abs(limit) - LOOSEST if k in equal else limit, 0)
        if "c" in entry:
            reported, equal = [*map(float, entry["c"])], len(entry.get("c_equal", ()))
            self.reported = self.reported or [
                *(f"constraint_{k + 1}" for k in range(len(reported) - equal)),
                *(f"equality_{k + 1}" for k in range(equal)),
            ]
        return number, x, float(entry["f"]), violation, str(entry.get("error", "")), reported

    def chunks(self) -> Iterator[Chunk]:
        self._spent = self._sound_bytes = 0
        with self.path.open("rb") as file:
            rows = (row for row in self.read(file, self._row) if self._sound_bytes <= self._limit)
            while part := list(islice(rows, 1 + _CELLS // max(len(self.names), 10))):
                numbers, x, values, violations, errors, reported = zip(*part, strict=True)
                arrays = (np.array(column, dtype=float) for column in (x, values, violations))
                yield Chunk(
                    np.array(numbers), next(arrays), next(arrays), next(arrays), errors, reported
                )

    def shown(self, axis: int, column: Array) -> list[Any]:
        """Coordinates as the objective gets them."""
        variable = self.variables[axis]
        if options := variable.get("options"):
            return [options[int(index)] for index in column.tolist()]
        return list((column.astype(int) if variable["kind"] == "integer" else column).tolist())

    @property
    def columns(self) -> list[str]:
        """A variable keeps its name, and a column of ours gives way."""
        taken = {name.casefold() for name in self.names}
        value = next((name for name in VALUE_NAMES if name not in taken), "fun")
        ours = ["evaluation", value, "status", "violation", *self.reported, "error"]
        first, *rest = (name + "_" * (name in taken) for name in ours)
        return [first, *self.names, *rest]

    def cells(self, chunk: Chunk) -> list[list[Any]]:
        """A list for each of `columns`."""
        return [
            chunk.numbers.tolist(),
            *(self.shown(axis, column) for axis, column in enumerate(chunk.x.T)),
            chunk.values.tolist(),
            [STATUSES[status] for status in chunk.statuses.tolist()],
            chunk.violations.tolist(),
            *(
                [row[k] if k < len(row) else math.nan for row in chunk.reported]
                for k in range(len(self.reported))
            ),
            list(chunk.errors),
        ]

    def table(self) -> dict[str, list[Any]]:
        table: dict[str, list[Any]] = {name: [] for name in self.columns}
        for chunk in self.chunks():
            for column, cells in zip(table.values(), self.cells(chunk), strict=True):
                column += cells
        return table


def count_evaluations(path: str | os.PathLike[str]) -> int:
    if not Path(path).stat().st_size:
        return 0
    return max((int(chunk.numbers.max()) for chunk in Evaluations(path).chunks()), default=0)


def read_journal(path: str | os.PathLike[str]) -> "pd.DataFrame":
    """Every evaluation in a journal, a row each. The run may be finished, killed or still going.

    The columns are `evaluation` (0 for a `known` point), the variables, `fun`, `status`,
    `violation`, the constraints of an `Outcome`, and `error`.
    """
    import pandas as pd

    return pd.DataFrame(Evaluations(path).table())
