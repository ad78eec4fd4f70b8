"""A journal's evaluations as the run has judged them, in chunks of arrays or as one table."""

import contextlib
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from valleys._arrays import Array
from valleys.journal.format import Evaluation
from valleys.journal.reader import JournalReader
from valleys.problem.judge import Judge, Judged, best_row
from valleys.problem.records import Record
from valleys.results.result import finite_or_none, plain

if TYPE_CHECKING:
    import pandas as pd

STATUSES = "feasible", "infeasible", "failed"
FEASIBLE, INFEASIBLE, FAILED = range(3)
_CELLS = 50_000  # coordinates in a chunk
VALUE_NAMES = "fun", "value", "f", "loss", "objective", "y"  # which `known` looks for


@dataclass
class Chunk:
    """Some consecutive evaluations, as arrays with a row for each."""

    numbers: np.ndarray  # evaluations spent so far, and 0 for a `known` point
    records: list[Record]
    x: Array
    values: Array
    violations: Array

    @property
    def statuses(self) -> np.ndarray:
        usable = np.isfinite(self.values) & np.isfinite(self.violations)
        return np.where(usable, np.where(self.violations > 0, INFEASIBLE, FEASIBLE), FAILED)


class JournalTable(JournalReader):
    """A journal as far as it went when it was opened, so that every pass sees the same."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__(path)
        self._end = self.path.stat().st_size
        self.judge = Judge()
        self.outputs: dict[str, None] = {}
        self._survey()
        if not self.header:
            raise self.refusal("is empty", "wait for the run to begin")
        self.variables: list[dict[str, Any]] = self.header["variables"]
        self.names = [str(variable["name"]) for variable in self.variables]
        self.sign = -1 if self.header.get("maximize") else 1
        self._best: tuple[Judged, int, int] | None = None  # with its evaluation and its row

    def _survey(self) -> None:
        """Find the tolerances, the answer and the columns, which may all show late."""
        examples: dict[bytes, Record] = {}

        def skipped(line: bytes) -> bool:
            keys = b'"g":', b'"g_names":', b'"c":', b'"c_names":'
            news = (key in line and key not in examples for key in keys)
            return line.startswith(b'{"x":') and b'"o":' not in line and not any(news)

        with self.path.open("rb") as file:
            for entry in self.read(file, self._end, skipped):
                if isinstance(entry, Evaluation):
                    record = entry.record
                    self.outputs |= dict.fromkeys(record.outputs or ())
                    named = record.reported and record.reported.names
                    found = {b'"g":': record.given, b'"c":': record.reported, b'"c_names":': named}
                    found[b'"g_names":'] = record.given and record.given.names
                    examples = {key: record for key in found if found[key]} | examples
        self.judge = Judge(self.tolerance)
        self._final_answer = self.final_answer
        for record in examples.values():
            with contextlib.suppress(ValueError):
                self.judge.admit(record)

    def chunks(self) -> Iterator[Chunk]:
        """Yield the evaluations in order, in chunks of bounded size."""
        spent = first_row = 0
        with self.path.open("rb") as file:
            entries = self.read(file, self._end)
            records = (entry.record for entry in entries if isinstance(entry, Evaluation))
            self._best = None
            while part := list(islice(records, 1 + _CELLS // max(len(self.names), 10))):
                costs = np.array([0 if r.known else 1 + r.retried for r in part])
                chunk = Chunk(
                    (spent + costs.cumsum()) * (costs > 0),
                    part,
                    np.array([record.x for record in part]),
                    np.array([record.value for record in part]),
                    self._violations(part),
                )
                self._follow_the_best(chunk, first_row)
                spent = spent + int(costs.sum())
                first_row = first_row + len(part)
                yield chunk

    def _violations(self, records: list[Record]) -> Array:
        try:
            for record in records:
                self.judge.admit(record)
            return self.judge.measure(records)[1]
        except ValueError:  # version 1 has an equality as two, and a later resume has it as one
            return np.array([self._alone(record).violation for record in records])

    def _alone(self, record: Record) -> Judged:
        """Judge a record by its own constraints, whatever the others have."""
        (judge := Judge(self.judge.tolerance)).admit(record)
        return judge.judged(record)

    def _follow_the_best(self, chunk: Chunk, first_row: int) -> None:
        """Keep the row of the run's answer, or of the best evaluation if it has none."""

        def place(judged: Judged, row: int) -> tuple[Judged, int, int]:
            return judged, int(chunk.numbers[row]), first_row + row

        if self._final_answer is None:
            row = best_row(self.sign * chunk.values, chunk.violations)
            candidate = Judged(chunk.records[row], float(chunk.violations[row]))
            if self._best is None or candidate.rank(self.sign) < self._best[0].rank(self.sign):
                self._best = place(candidate, row)
        elif self._best is None:
            answer = self._final_answer.record
            is_at_answer = (chunk.x == answer.x).all(axis=1)
            if is_at_answer.any():
                self._best = place(self._alone(answer), int(is_at_answer.argmax()))

    def best(self) -> dict[str, Any] | None:
        """Return, after a pass, the run's answer or else its best evaluation."""
        if self._best is None or self._best[0].rank(1)[0] == math.inf:
            return None
        (record, violation), number, row = self._best
        error = self._final_answer and self._final_answer.error
        params = (self.shown(k, record.x[k : k + 1])[0] for k in range(len(self.names)))
        constraints = zip(self._constraint_names(True), self._reported(record), strict=True)
        return {
            "evaluation": number,
            "row": row,
            "fun": finite_or_none(record.value),
            "fun_error": error and finite_or_none(error),
            "violation": violation,
            "params": dict(zip(self.names, params, strict=True)),
            "constraints": {name: finite_or_none(value) for name, value in constraints},
            "outputs": {name: plain(output) for name, output in (record.outputs or {}).items()},
        }

    @property
    def best_x(self) -> Array:
        assert self._best is not None
        return self._best[0].record.x

    def shown(self, axis: int, column: Array) -> list[Any]:
        """Return one variable's coordinates as the objective gets them."""
        variable = self.variables[axis]
        if options := variable.get("options"):
            return [options[int(index)] for index in column.tolist()]
        return list((column.astype(int) if variable["kind"] == "integer" else column).tolist())

    def _constraint_names(self, own: bool = False) -> list[str]:
        """Return numbered names, or the constraints' `own` where they have any."""
        if (layout := self.judge.reported) is None:
            return []
        numbered = [f"constraint_{k + 1}" for k in range(len(layout.values) - len(layout.equal))]
        numbered += [f"equality_{k + 1}" for k in range(len(layout.equal))]
        names = layout.names if own and layout.names else numbered
        return [name or number for name, number in zip(names, numbered, strict=True)]

    def _reported(self, record: Record) -> list[float]:
        """Return the constraints of a record's `Outcome`, padded with NaN to the table's width."""
        count = len(self.judge.reported.values) if self.judge.reported else 0
        values = record.reported.values.tolist() if record.reported else []
        return (values + [math.nan] * count)[:count]

    def _named(self) -> dict[str, int]:
        """Return the constraints that get a second column, since no output has their name."""
        names = self.judge.reported.names if self.judge.reported else ()
        return {n: k for k, n in enumerate(names) if n and n.rsplit(".", 1)[0] not in self.outputs}

    @property
    def columns(self) -> list[str]:
        """A variable keeps its name, then a column of ours, and any other gets an underscore."""
        taken = {name.casefold() for name in self.names}

        def vacant(name: str) -> str:
            while name.casefold() in taken:
                name += "_"
            taken.add(name.casefold())
            return name

        value = next((name for name in VALUE_NAMES if name not in taken), "fun")
        ours = ["evaluation", value, "status", "violation", *self._constraint_names(), "error"]
        first, *rest = map(vacant, ours)
        return [first, *self.names, *rest, *map(vacant, [*self._named(), *self.outputs])]

    def cells(self, chunk: Chunk) -> list[list[Any]]:
        """Return a list of cells for each of `columns`."""
        reported = [*map(list, zip(*map(self._reported, chunk.records), strict=True))]
        return [
            chunk.numbers.tolist(),
            *(self.shown(axis, column) for axis, column in enumerate(chunk.x.T)),
            chunk.values.tolist(),
            [STATUSES[status] for status in chunk.statuses.tolist()],
            chunk.violations.tolist(),
            *reported,
            [record.error or "" for record in chunk.records],
            *(reported[k] for k in self._named().values()),
            *([(r.outputs or {}).get(name) for r in chunk.records] for name in self.outputs),
        ]

    def table(self) -> dict[str, list[Any]]:
        """Return every column whole, by its name."""
        table: dict[str, list[Any]] = {name: [] for name in self.columns}
        for chunk in self.chunks():
            for column, cells in zip(table.values(), self.cells(chunk), strict=True):
                column += cells
        return table


def count_evaluations(path: str | os.PathLike[str]) -> int:
    """Return how many evaluations a journal has spent."""
    if not Path(path).stat().st_size:
        return 0
    return max((int(chunk.numbers.max()) for chunk in JournalTable(path).chunks()), default=0)


def read_journal(path: str | os.PathLike[str]) -> "pd.DataFrame":
    """Return every evaluation in a journal. The run may be finished, killed or still going.

    Parameters
    ----------
    path
        The journal's file, of any version.

    Returns
    -------
    DataFrame
        A row for each evaluation. The columns are `evaluation` (0 for a `known` point), the
        variables, `fun`, `status`, `violation`, an `Outcome`'s constraints by number, `error`, and
        its named constraints and outputs. `attrs["best"]` is the run's answer, with its `row`,
        `fun` and `params`. For a noisy run or a fit, that need not be the row with the best value.

    Examples
    --------
    >>> _ = valleys.minimize(lambda a: a * a, {"a": (-1, 2)}, budget=20, journal="run.jsonl")
    >>> valleys.read_journal("run.jsonl")[["a", "fun"]].shape
    (20, 2)
    """
    import pandas as pd

    journal = JournalTable(path)
    table = pd.DataFrame(journal.table())
    table.attrs["best"] = journal.best()
    return table
