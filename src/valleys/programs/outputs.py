"""The outputs that a problem file names, and where each stands in what a program leaves."""

import contextlib
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from valleys.files.numbers import parse_either, parse_number
from valleys.problem.outcomes import Outcome
from valleys.programs.labels import number_after
from valleys.programs.logs import Log

_LARGEST_JSON = 1 << 26  # bytes


class MissingOutputError(Exception):
    pass


@dataclass(frozen=True)
class Output:
    """With no `after`, `column` or `key`, the last line is the number."""

    name: str
    file: str | None = None
    after: str | None = None
    column: int | None = None
    key: str | None = None
    low: float | None = None
    high: float | None = None
    record: bool = field(default=False, repr=False)  # journals are labelled by the repr

    def __post_init__(self) -> None:
        if sum(way is not None for way in (self.after, self.column, self.key)) > 1:
            raise ValueError(f"{self.name} has more than one of after, column and key; keep one")
        if self.after is not None and not self.after.strip():
            raise ValueError(f"{self.name} has an empty after; give the text before the number")
        if self.column is not None and self.column < 1:
            raise ValueError(f"{self.name} has column = {self.column}; count from 1")
        if self.low is not None and self.high is not None and not self.low <= self.high:
            raise ValueError(f"{self.name} has low = {self.low} above high; swap them")
        if self.record and self.is_constraint:
            raise ValueError(f"{self.name} has a limit, and so is recorded anyway; remove record")
        if self.file is not None and (Path(self.file).anchor or ".." in Path(self.file).parts):
            raise ValueError(
                f"{self.name} has file = {self.file!r}, which evaluations would share; give a path"
                " inside the folder in which the command runs"
            )

    @property
    def is_constraint(self) -> bool:
        return self.low is not None or self.high is not None

    @property
    def is_value(self) -> bool:
        return not (self.is_constraint or self.record)

    def read(self, stdout: Log, stderr: Log, folder: Path) -> float:
        with contextlib.ExitStack() as stack:
            source = stdout
            try:
                if self.file:
                    source = Log(stack.enter_context((folder / self.file).open("rb")))
            except OSError as error:
                raise MissingOutputError(
                    f"left no {self.file} for {self.name} ({error.strerror})"
                    + stdout.ending("Its stdout")
                ) from None
            if (number := self._find(source, stderr)) is None:
                raise MissingOutputError(
                    f"gave no {self.name}: there is no number {self._place()} in"
                    f" {self.file or 'stdout'}" + source.ending("It ends")
                )
            return number

    def _place(self) -> str:
        if self.after is not None:
            return f"after {self.after!r}"
        if self.key is not None:
            return f"under the JSON key {self.key!r}"
        return f"in column {self.column} of the last line" if self.column else "as the last line"

    def _find(self, source: Log, stderr: Log) -> float | None:
        if self.after is not None:
            return number_after(self.after, source, stderr)
        if self.key is not None:
            return _under(_document(source), self.key)
        if self.column is None:
            return parse_number(source.last_line())
        return _in_column(source.last_line(), self.column)


def _in_column(line: str, column: int) -> float | None:
    """A comma parts two cells, unless something else does and it can be part of a number."""
    if line.startswith("…"):
        return None
    line = line.strip("| ")
    cells = re.split(r" *[;|] *|,?\s+", line)
    with_commas = [cell.strip('"') for cell in cells if "," in cell]
    inside = all(re.fullmatch(r"[-+]?\d[\d.,]*([ed][-+]?\d+)?", c, re.I) for c in with_commas)
    if not (inside and len(cells) >= max(column, 2)):
        cells = re.findall(r'\s*("[^"]*"|[^,;|\s]*)(?:\s*[,;|]|\s+|$)', line)
    return parse_either(cells[column - 1].strip('"')) if column <= len(cells) else None


def outcome(outputs: Sequence[Output], numbers: Mapping[str, float]) -> Outcome:
    """An output with two limits gives the constraints `name.low` and `name.high`."""
    constraints, equalities = {}, {}
    for output in (one for one in outputs if one.is_constraint):
        name, number, low, high = output.name, numbers[output.name], output.low, output.high
        if low is not None and low == high:
            equalities[name] = number - low
            continue
        if low is not None:
            constraints[name + ".low" * (high is not None)] = low - number
        if high is not None:
            constraints[name + ".high" * (low is not None)] = number - high
    (value,) = (numbers[output.name] for output in outputs if output.is_value)
    return Outcome(value, constraints, equalities, numbers)


def _document(log: Log) -> Any:
    """The whole as JSON, or else the JSON that a log ends with."""
    if log.size <= _LARGEST_JSON:
        with contextlib.suppress(ValueError, RecursionError):
            return json.loads(log.whole())
    lines = log.last_lines()
    for first in reversed([k for k, line in enumerate(lines) if line.startswith("{")]):
        with contextlib.suppress(ValueError, RecursionError):
            return json.loads("".join(lines[first:]))
    return None


def _under(document: Any, key: str) -> float | None:
    if isinstance(document, list):
        document = {str(k): item for k, item in enumerate(document)}
    if not isinstance(document, dict):
        return None
    if key in document:
        return parse_number(str(document[key]))
    first, dot, rest = key.partition(".")
    return _under(document.get(first), rest) if dot else None
