"""The outputs that a problem file names, and where each stands in what a program leaves."""

import contextlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from valleys._arrays import Array
from valleys.files.cells import cell_at, split_unit
from valleys.files.numbers import parse_either, parse_number
from valleys.files.units import unit_named
from valleys.problem.outcomes import Outcome
from valleys.programs.curves import CurveError, Wanted, curve_at
from valleys.programs.labels import UnreadableError, reading_after
from valleys.programs.logs import LARGEST_WHOLE, LogText
from valleys.programs.measurements import Measurements
from valleys.programs.quantities import Reading
from valleys.programs.tokens import cells_of_a_line


class MissingOutputError(Exception):
    pass


@dataclass(frozen=True)
class Output:
    """Where one output stands. With no `after`, `column` or `key`, the last line is the number."""

    name: str
    file: str | None = None
    after: str | None = None
    column: int | None = None
    key: str | None = None
    low: float | None = None
    high: float | None = None
    record: bool = field(default=False, repr=False)  # journals are labelled by the repr
    data: Measurements | None = field(default=None, repr=False)  # which make it a curve
    along: int | None = field(default=None, repr=False)
    unit: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if sum(way is not None for way in (self.after, self.column, self.key)) > 1:
            raise ValueError(f"{self.name} has more than one of after, column and key; keep one")
        if self.after is not None and not self.after.strip():
            raise ValueError(f"{self.name} has an empty after; give the text before the number")
        if self.unit is not None and not self.unit.strip():
            raise ValueError(f'{self.name} has an empty unit; give one, or "1" for a pure number')
        if self.column is not None and self.column < 1:
            raise ValueError(f"{self.name} has column = {self.column}; count from 1")
        if self.along is not None and (self.data is None or self.along < 1):
            raise ValueError(f"{self.name} has along = {self.along}; count from 1, and give data")
        if self.data and (self.after or self.key or self.is_constraint or self.record or self.unit):
            raise ValueError(
                f"{self.name} has data, and so is a curve; give only file, column and along"
            )
        if self.data and len(set(self.columns)) == 1:
            raise ValueError(f"{self.name} has one column for both x and y; give column and along")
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
    def columns(self) -> tuple[int, int]:
        """The columns of a curve's x and y, unless a header says otherwise."""
        return self.along or 1, self.column or 2

    @property
    def is_value(self) -> bool:
        return not (self.is_constraint or self.record)

    def read(self, stdout: LogText, stderr: LogText, folder: Path) -> Reading | Array:
        """Return the number or the curve that a finished run has left."""
        with contextlib.ExitStack() as stack:
            source = stdout
            try:
                if self.file:
                    source = LogText(stack.enter_context((folder / self.file).open("rb")))
            except OSError as error:
                raise MissingOutputError(
                    f"left no {self.file} for {self.name} ({error.strerror})"
                    + stdout.ending("Its stdout")
                ) from None
            if self.data is not None:
                return self._curve(source, self.data)
            try:
                return self._find(source, stderr)
            except UnreadableError as error:
                raise MissingOutputError(
                    f"gave no {self.name}: there is no number {self._place()} in"
                    f" {self.file or 'stdout'}{error}" + source.ending("It ends")
                ) from None

    def _curve(self, source: LogText, data: Measurements) -> Array:
        x_title, y_title = data.titles
        along = Wanted(self.along, [x_title])
        column = Wanted(self.column, [self.name, y_title])
        try:
            if source.size > LARGEST_WHOLE:
                raise CurveError(f"it is over the limit of {LARGEST_WHOLE >> 20} MB")
            return curve_at(data.x, source.whole(), along, column)
        except CurveError as error:
            raise MissingOutputError(
                f"gave no curve {self.name} in {self.file or 'stdout'}: {error}"
            ) from None

    def _place(self) -> str:
        if self.after is not None:
            return f"after {self.after!r}"
        if self.key is not None:
            return f"under the JSON key {self.key!r}"
        return f"in column {self.column} of the last line" if self.column else "as the last line"

    def _find(self, source: LogText, stderr: LogText) -> Reading:
        if self.after is not None:
            return reading_after(self.after, source, stderr)
        if self.key is not None:
            text = _under(_document(source), self.key)
            return _quantity(text, f"{self.key}: {text}", parse_number)
        line = source.last_line()
        if self.column is None:
            return _quantity(line, line, parse_number)
        cells = [] if line.startswith("…") else cells_of_a_line(line, self.column)
        text = cell_at(cells, self.column - 1)
        if unit_named(next_cell := cell_at(cells, self.column)):
            text += f" {next_cell}"
        return _quantity(text, line, parse_either)


def _quantity(text: str, line: str, parse: Callable[[str], float | None]) -> Reading:
    digits, unit = split_unit(text)
    number = parse(digits)
    if number is None:
        raise UnreadableError("")
    return Reading(number, unit, line=line[:200])


def outcome(outputs: Sequence[Output], numbers: Mapping[str, float]) -> Outcome:
    """Turn outputs into a value and constraints. Two limits give `name.low` and `name.high`."""
    constraints = {}
    equalities = {}
    for output in (one for one in outputs if one.is_constraint):
        name = output.name
        number = numbers[output.name]
        low = output.low
        high = output.high
        if low is not None and low == high:
            equalities[name] = number - low
            continue
        has_both = low is not None and high is not None
        if low is not None:
            constraints[f"{name}.low" if has_both else name] = low - number
        if high is not None:
            constraints[f"{name}.high" if has_both else name] = number - high
    (value,) = (numbers[output.name] for output in outputs if output.is_value)
    return Outcome(value, constraints, equalities, numbers)


def _document(log: LogText) -> Any:
    """Parse the whole log as JSON, or else the JSON that it ends with."""
    if log.size <= LARGEST_WHOLE:
        with contextlib.suppress(ValueError, RecursionError):
            return json.loads(log.whole())
    lines = log.last_lines()
    for first in reversed([k for k, line in enumerate(lines) if line.startswith("{")]):
        with contextlib.suppress(ValueError, RecursionError):
            return json.loads("".join(lines[first:]))
    return None


def _under(document: Any, key: str) -> str:
    """Return the text under a key, in which a dot goes deeper, or nothing."""
    if isinstance(document, list):
        document = {str(k): item for k, item in enumerate(document)}
    if not isinstance(document, dict):
        return ""
    if key in document:
        return str(document[key])
    first, dot, rest = key.partition(".")
    return _under(document.get(first), rest) if dot else ""
