"""Numbers in what a program prints or writes. Logs of any size are read from their end."""

import contextlib
import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from valleys.files.numbers import first_number, parse_number
from valleys.problem.outcomes import Outcome

_WINDOW = 1 << 16  # bytes
_LARGEST_JSON = 1 << 26
_SHOWN_LINES, _SHOWN_WIDTH = 10, 200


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

    def __post_init__(self) -> None:
        if sum(way is not None for way in (self.after, self.column, self.key)) > 1:
            raise ValueError(f"{self.name} has more than one of after, column and key; keep one")
        if self.after is not None and not self.after.strip():
            raise ValueError(f"{self.name} has an empty after; give the text before the number")
        if self.column is not None and self.column < 1:
            raise ValueError(f"{self.name} has column = {self.column}; count from 1")
        if self.low is not None and self.high is not None and not self.low <= self.high:
            raise ValueError(f"{self.name} has low = {self.low} above high; swap them")
        if self.file is not None and (Path(self.file).anchor or ".." in Path(self.file).parts):
            raise ValueError(
                f"{self.name} has file = {self.file!r}, which evaluations would share; give a path"
                " inside the folder in which the command runs"
            )

    @property
    def is_constraint(self) -> bool:
        return self.low is not None or self.high is not None

    def read(self, stdout: IO[bytes], folder: Path) -> float:
        with contextlib.ExitStack() as stack:
            try:
                source = (
                    stack.enter_context((folder / self.file).open("rb")) if self.file else stdout
                )
            except OSError as error:
                raise MissingOutputError(
                    f"left no {self.file} for {self.name} ({error.strerror})"
                    + ending(stdout, "Its stdout")
                ) from None
            if (number := self._find(source)) is None:
                raise MissingOutputError(
                    f"gave no {self.name}: there is no number {self._place()} in"
                    f" {self.file or 'stdout'}" + ending(source, "It ends")
                )
            return number

    def _place(self) -> str:
        if self.after is not None:
            return f"after {self.after!r}"
        if self.key is not None:
            return f"under the JSON key {self.key!r}"
        return f"in column {self.column} of the last line" if self.column else "as the last line"

    def _find(self, source: IO[bytes]) -> float | None:
        if self.after is not None:
            return first_number(_text_after(source, self.after))
        if self.key is not None:
            return _under(_document(source), self.key)
        last = (last_lines(source) or [""])[-1]
        if self.column is None:
            return parse_number(last)
        cells = [] if last.startswith("…") else re.split(r"\s*[,;|]\s*|\s+", last.strip("| "))
        return (
            parse_number(cells[self.column - 1].strip('"')) if self.column <= len(cells) else None
        )


def outcome(outputs: Sequence[Output], numbers: Mapping[str, float]) -> Outcome:
    limits, equalities = [], []
    for output in outputs:
        number = numbers[output.name]
        if output.low is not None and output.low == output.high:
            equalities.append(number - output.low)
            continue
        limits += [] if output.low is None else [output.low - number]
        limits += [] if output.high is None else [number - output.high]
    (value,) = (numbers[output.name] for output in outputs if not output.is_constraint)
    return Outcome(value, limits, equalities)


def last_lines(file: IO[bytes]) -> list[str]:
    start = file.seek(max(0, file.seek(0, os.SEEK_END) - _WINDOW))
    cut = "…" if start else ""  # so that the end of a longer line cannot pass for a number
    lines = re.split(r"[\r\n]", cut + file.read().decode("utf-8-sig", errors="replace"))
    return [line.strip() for line in lines if line.strip()]


def ending(file: IO[bytes], title: str) -> str:
    lines = "".join(f"\n  {line[-_SHOWN_WIDTH:]}" for line in last_lines(file)[-_SHOWN_LINES:])
    return lines and f". {title}:{lines}"


def _text_after(file: IO[bytes], label: str) -> str:
    """What follows the last `label`, or nothing."""
    for wanted in dict.fromkeys([label.encode(), label.encode("cp1252", "replace")]):
        for end in range(file.seek(0, os.SEEK_END), 0, -_WINDOW):
            start = file.seek(max(0, end - _WINDOW))
            if (at := file.read(end - start + len(wanted)).rfind(wanted)) >= 0:
                file.seek(start + at + len(wanted))
                return file.read(_WINDOW).decode(errors="replace")
    return ""


def _document(file: IO[bytes]) -> Any:
    """The whole as JSON, or else the JSON that a log ends with."""
    if file.seek(0, os.SEEK_END) <= _LARGEST_JSON:
        file.seek(0)
        with contextlib.suppress(ValueError, RecursionError):
            return json.load(file)
    lines = last_lines(file)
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
