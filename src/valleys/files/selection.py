"""The one filter of a table's rows: for a fit's data, a lab's sheet and a program's curve.

It keeps this promise. A line that holds a number or an error cell is either kept, or left out with
its reason. What is kept need not be readable: the caller must use it, or say why it cannot.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from valleys.files.cells import (
    Row,
    cell_at,
    filled,
    is_broken_number,
    is_datum,
    is_missing,
    is_remark,
    starts_like_a_number,
)
from valleys.files.summary_rows import is_sum_of, is_summary_label, summary_rows

_FEWEST_SUMMED = 4  # rows; fewer add up to the next one by chance
COMMENT = "as a comment; if it is data, remove the first sign"
REPEATED_HEADER = "as the header again; the rows on both sides are used"
_MOST_RANGES = 50  # of lines, in one message


@dataclass(frozen=True)
class Columns:
    """What the caller will read."""

    numbers: Sequence[int]
    options: Mapping[int, Callable[[str], bool]] = field(default_factory=dict)  # knows its options
    headers: Sequence[list[str]] = ()  # the names and the units, which may be repeated
    keeps_summaries: bool = False

    def has_option(self, cells: list[str], column: int) -> bool:
        return column in self.options and self.options[column](cell_at(cells, column))


@dataclass
class Selection:
    rows: list[Row] = field(default_factory=list)
    remarks: dict[str, list[int]] = field(default_factory=dict)  # what is said, and of which lines

    def say(self, remark: str, rows: Sequence[Row]) -> None:
        if rows:
            self.remarks.setdefault(remark, []).extend(line for line, _ in rows)

    def leave_out(self, reason: str, is_left_out: Callable[[Row], bool]) -> None:
        left_out: list[Row] = []
        kept: list[Row] = []
        for row in self.rows:
            (left_out if is_left_out(row) else kept).append(row)
        self.say(f"left out, {reason}", left_out)
        self.rows = kept

    def lines_left_out(self, reason: str) -> list[int]:
        return self.remarks.get(f"left out, {reason}", [])

    def messages(self) -> list[str]:
        return [f"{name_lines(lines)}: {remark}" for remark, lines in self.remarks.items()]


def select_rows(above: Sequence[Row], body: Sequence[Row], columns: Columns) -> Selection:
    """Sort the rows below a header into data and the rest. `above` are those before the data."""
    selection = Selection(list(body))
    selection.say("left out, as above the data", [row for row in above if holds_number(row[1])])
    headers = {tuple(names[: filled(names)]) for names in columns.headers}
    selection.leave_out(REPEATED_HEADER, lambda row: tuple(row[1][: filled(row[1])]) in headers)
    is_comment = _comment_test(selection.rows, columns)
    selection.rows = [row for row in selection.rows if not is_comment(row) or holds_number(row[1])]
    selection.leave_out(COMMENT, is_comment)
    if not columns.keeps_summaries:
        _leave_out_summaries(selection, columns)
    _leave_out_footer(selection, columns)
    selection.leave_out("as a title or a note", lambda row: _is_note(row[1], columns))
    return selection


def holds_number(cells: list[str]) -> bool:
    """Tell whether leaving a row out could lose a number."""
    uncommented = [cells[0].lstrip("#% "), *cells]
    return any(
        starts_like_a_number(cell) or is_broken_number(cell) or is_datum(cell)
        for cell in uncommented
    )


def name_lines(lines: Sequence[int]) -> str:
    """Write line numbers as in "lines 2, 5, 9 to 14"."""
    ordered = sorted(set(lines))
    parts: list[str] = []
    for _, pairs in itertools.groupby(enumerate(ordered), lambda pair: pair[1] - pair[0]):
        run = [str(line) for _, line in pairs]
        parts += run if len(run) <= 3 else [f"{run[0]} to {run[-1]}"]
    if len(parts) > _MOST_RANGES:
        parts[_MOST_RANGES:] = [f"and others up to {ordered[-1]}"]
    return f"{'line' if len(ordered) == 1 else 'lines'} {', '.join(parts)}"


def _comment_test(rows: list[Row], columns: Columns) -> Callable[[Row], bool]:
    """Return a test for rows that start with #, unless that is a label, as #5 may be."""
    unmarked = [cells[0] for _, cells in rows if not is_remark(cells) and _is_full(cells, columns)]
    labels_are_words = not any(map(is_datum, unmarked))

    def is_comment(row: Row) -> bool:
        cells = row[1]
        if not is_remark(cells) or columns.has_option(cells, 0):
            return False
        may_be_a_label = 0 not in columns.numbers and cells[0][1:2].strip() not in ("", "#")
        if not (may_be_a_label and _has_value(cells, columns)):
            return True
        is_like_the_others = not unmarked or (cells[0][1:].isdecimal() and labels_are_words)
        return not is_like_the_others

    return is_comment


def _leave_out_summaries(selection: Selection, columns: Columns) -> None:
    """Leave out totals and statistics, and remark on rows that only look like them."""
    rows = selection.rows
    labels = [_label(cells, columns) for _, cells in rows]
    found = summary_rows([cells for _, cells in rows], labels, columns.numbers)
    uses = Counter(labels)
    selection.say(
        "used as data, since its numbers are not the statistic that its label names",
        [
            row
            for index, (row, label) in enumerate(zip(rows, labels, strict=True))
            if index not in found and uses[label] == 1 and is_summary_label(label)
            if _is_full(row[1], columns)
        ],
    )
    lines = {rows[index][0] for index in found}
    selection.leave_out("as a row of totals or statistics", lambda row: row[0] in lines)
    may_be_a_total = not found and len(rows) > _FEWEST_SUMMED and len(columns.numbers) > 1
    if may_be_a_total and is_sum_of(rows[-1][1], (row[1] for row in rows[:-1]), columns.numbers):
        selection.say("used as data; if it is the total of the rows above, delete it", rows[-1:])


def _label(cells: list[str], columns: Columns) -> str:
    """Return the words before a row's first number, other than a variable's options."""
    words = []
    for column, cell in enumerate(cells):
        if columns.has_option(cells, column):
            continue
        if column in columns.numbers and is_datum(cell):
            break
        if cell and not is_datum(cell):
            words.append(cell)
    return " ".join(words)


def _leave_out_footer(selection: Selection, columns: Columns) -> None:
    """Leave out what follows the last full row, from words in a number's place or a gap on."""
    rows = selection.rows
    start = len(rows)
    while start > 0 and not _is_full(rows[start - 1][1], columns):
        start -= 1
    if start == 0:
        return
    for index in range(start, len(rows)):
        line, cells = rows[index]
        first = cells[0]
        is_datum_or_gap = starts_like_a_number(first) or is_datum(first) or is_missing(first)
        if is_datum_or_gap or is_broken_number(first) or columns.has_option(cells, 0):
            continue
        is_set_apart = line > rows[index - 1][0] + 1 or first.endswith(":")
        if 0 in columns.numbers or is_set_apart:
            footer = [row for row in rows[index:] if holds_number(row[1])]
            selection.say("left out, as a footer", footer)
            selection.rows = rows[:index]
            return


def _is_note(cells: list[str], columns: Columns) -> bool:
    """Tell whether a row has no number or option, and words in at most one number's place."""
    if _has_value(cells, columns):
        return False
    words = sum(bool(cell_at(cells, column)) for column in columns.numbers)
    marks_a_gap = any(cell and is_missing(cell) for cell in cells)
    return words == 0 or (words == 1 and not marks_a_gap)


def _has_value(cells: list[str], columns: Columns) -> bool:
    own = (cell_at(cells, column) for column in columns.numbers)
    return any(holds_number([cell]) for cell in own if cell) or any(
        columns.has_option(cells, column) for column in columns.options
    )


def _is_full(cells: list[str], columns: Columns) -> bool:
    return all(is_datum(cell_at(cells, column)) for column in columns.numbers)
