"""Finds the table among a file's rows: its delimiter, its header, and where its data start."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from valleys.files.cells import (
    Row,
    cell_at,
    count_matches,
    filled,
    has_datum,
    is_broken_number,
    is_datum,
    is_missing,
    is_remark,
    split_unit,
    starts_like_a_number,
)
from valleys.files.rows import DELIMITERS, SPACE, SPACE_BUT_IN_TIMES, SPACES, cells_of, rows_of

WORKBOOK = ""  # in place of a delimiter
_SNIFFED = 1000  # lines
_MOST_HEADERS = 30  # rows above the numbers that may name them
_TALLEST_HEADER = 3  # rows: names, units and descriptions
_LONE_NUMBER = 0.01  # the weight of a row with one number, which is how preambles are written
_WIDEST_SNIFFED = 600  # cells
_TORN = re.compile(r"[-+\d.,;|\t eE]*\d[-+\d.,;|\t eE]*")  # numbers that another delimiter parts
_REMARK_START = re.compile(r"^\s*[#%]+ *(columns?\s*[:=]\s*)?", re.IGNORECASE)
_RULE = re.compile(r"[-=_+|~:]{3,}|\*{20,}")
_BEFORE_A_UNIT = re.compile(r"(?<=\S) (?=[(\[])|(?<=[(\[])([^][()]*)(?=[)\]])")
_UNIT_WITH_A_NUMBER = re.compile(r"1$|1 ?/ ?\D|10\^")  # such as 1/s

Shape = tuple[tuple[int, bool], ...]  # a row's columns of numbers, and whether each has a unit


class Layout(NamedTuple):
    delimiter: str
    header: Row
    named: bool  # or the names are made up
    units: list[str]
    above: list[Row]  # all before the data, but for the header
    rows: list[Row]  # all from there on, with remarks and footers
    numeric: tuple[int, ...]  # the columns in which a usual row has numbers


def layouts_in(text: str, wanted: Sequence[str]) -> Iterator[Layout]:
    """Yield one for each delimiter that gives rows of numbers, the likeliest first.

    Only the first rows are listed. `with_all_rows` adds the rest.
    """
    lines = text.split("\n", _SNIFFED)[:_SNIFFED]
    blanks = SPACE, SPACE_BUT_IN_TIMES, SPACES
    samples = {delimiter: _rows(lines, delimiter) for delimiter in (*DELIMITERS, *blanks)}
    scores = {delimiter: _score(rows) for delimiter, rows in samples.items()}
    real = [delimiter for delimiter in DELIMITERS if scores[delimiter].numbers > 0]
    real.sort(key=lambda delimiter: -scores[delimiter].numbers)
    # Blanks also stand inside cells, so a real delimiter that parts most rows comes first.
    early = [one for one in real[:1] if scores[one].like_rows >= 0.8 * scores[SPACE].like_rows]
    for delimiter in dict.fromkeys([*early, *blanks, *real]):
        if layout := find_layout(samples[delimiter], delimiter, wanted, lines):
            yield layout


def with_all_rows(text: str, layout: Layout) -> Layout:
    rows = _rows(text.split("\n"), layout.delimiter)
    return layout._replace(rows=[row for row in rows if row[0] >= layout.rows[0][0]])


def _rows(lines: list[str], delimiter: str) -> list[Row]:
    rows = (row for row in rows_of(lines, delimiter) if not _RULE.fullmatch("".join(row[1])))
    if delimiter in DELIMITERS:
        return list(rows)
    return [(line, _before_a_remark(cells)) for line, cells in rows]


def _before_a_remark(cells: list[str]) -> list[str]:
    for k, cell in enumerate(cells):
        if k and cell[:1] == "#" and not (is_broken_number(cell) or cell[1:].isdigit()):
            return cells[:k]
    return cells


def _shape_of(cells: list[str]) -> Shape:
    numbers = ((k, cell) for k, cell in enumerate(cells[:_WIDEST_SNIFFED]) if is_datum(cell))
    return tuple((k, bool(split_unit(cell)[1])) for k, cell in numbers)


def _data_like(rows: list[Row]) -> Iterator[Row]:
    for row in rows[:_SNIFFED]:
        if len(row[1]) > 1 and (not is_remark(row[1]) or row[1][0][1:2].isalnum()):
            yield row


class _Score(NamedTuple):
    numbers: int  # those that a delimiter parts, less those that it tears
    like_rows: int  # the rows of its commonest shape


def _score(rows: list[Row]) -> _Score:
    total = 0
    shapes = Counter[Shape]()
    for _, cells in _data_like(rows):
        shape = _shape_of(cells)
        words = [cell for cell in cells[:_WIDEST_SNIFFED] if len(cell) < 100 and not is_datum(cell)]
        total += len(shape) - sum(bool(_TORN.fullmatch(cell)) for cell in words)
        shapes[shape] += bool(shape)
    return _Score(total, max(shapes.values(), default=0))


def find_layout(
    rows: list[Row], delimiter: str, wanted: Sequence[str], lines: Sequence[str] = ()
) -> Layout | None:
    """Find the header, the units and the data among some rows, or return None.

    The header is the row above the numbers that has the most `wanted` names. If no row has any, it
    is the top of the rows of words that stand right above the numbers.
    """
    shapes = {line: shape for line, cells in _data_like(rows) if (shape := _shape_of(cells))}
    if not shapes:
        return None
    counts = Counter(shapes.values())
    shape = max(counts, key=lambda one: counts[one] * (len(one) - 1 + _LONE_NUMBER))
    numeric = tuple(column for column, _ in shape)
    usual = [k for k, (line, _) in enumerate(rows) if shapes.get(line) == shape]
    width = Counter(filled(rows[k][1]) for k in usual).most_common(1)[0][0]
    start = usual[0]
    while start and _is_data_with_gaps(rows[start - 1][1], shape):
        start -= 1

    has_row_names = bool(lines) and lines[rows[usual[0]][0] - 1].startswith('"')
    candidates = {
        k: names
        for k in range(max(0, start - _MOST_HEADERS), start)
        if (names := _names(rows[k], delimiter, width, lines, has_row_names))
    }
    hits = {k: count_matches(names, wanted) for k, names in candidates.items()}
    if not any(hits.values()):
        # Numbers may stand in a preamble too, and the header below them.
        later = [k for k in range(start + 1, len(rows) - 1) if rows[k][0] not in shapes]
        for k in later[:_MOST_HEADERS]:
            if count_matches(rows[k][1], wanted) > 1 and (
                below := find_layout(rows[k:], delimiter, wanted, lines)
            ):
                return below._replace(above=[*rows[:k], *below.above])
        candidates = _right_above(candidates, rows, start)

    made_up = ["x", "y"] if width == 2 else [f"x{k + 1}" for k in range(width)]
    unnamed = Layout(
        delimiter, (rows[start][0], made_up), False, [], rows[:start], rows[start:], numeric
    )
    if not candidates:
        return unnamed

    def rank(k: int) -> tuple[int, ...]:
        # Among equals the upper one names, and the lower gives units, unless a gap parts them.
        is_joined = rows[k + 1][0] == rows[k][0] + 1
        is_plain = not is_remark(rows[k][1])
        is_words = not has_datum(candidates[k])
        is_wide = filled(candidates[k]) >= width
        return hits[k], is_plain, is_words, is_wide, is_joined, -k if is_plain else k

    at = max(candidates, key=rank)
    names = candidates[at]
    is_doubtful = (
        is_remark(rows[at][1])
        or has_datum(names)
        or names[0].endswith(":")
        or rows[start][0] > rows[start - 1][0] + 1
    )
    if is_doubtful and wanted and wanted[0] in made_up and not count_matches(names, wanted[:1]):
        return unnamed
    first = at + 1
    units: list[str] = []
    while first < usual[-1] and gives_units(rows[first][1], numeric):
        units = units or _names(rows[first], delimiter, width, lines, has_row_names)
        first += 1
    above = [*rows[:at], *rows[at + 1 : first]]
    return Layout(delimiter, (rows[at][0], names), True, units, above, rows[first:], numeric)


def _right_above(
    candidates: dict[int, list[str]], rows: list[Row], start: int
) -> dict[int, list[str]]:
    """Keep the candidates that only other candidates and comments part from the numbers."""
    near: dict[int, list[str]] = {}
    for k in range(start - 1, -1, -1):
        if k in candidates and len(near) < _TALLEST_HEADER:
            near[k] = candidates[k]
        elif not is_remark(rows[k][1]):
            break
    return near


def _is_data_with_gaps(cells: list[str], shape: Shape) -> bool:
    """Tell whether a row is data with empty cells, and not names such as `450 nm`."""
    if is_remark(cells) or not any(cell_at(cells, column) for column, _ in shape):
        return False
    for column, has_unit in shape:
        cell = cell_at(cells, column)
        is_alike = is_datum(cell) and (has_unit or not split_unit(cell)[1])
        if not (is_alike or is_missing(cell) or is_broken_number(cell)):
            return False
    return len(cells) > 1


def gives_units(cells: list[str], numeric: Sequence[int]) -> bool:
    """Tell whether a row below the header has units. That of a pure number may be 1."""
    if is_remark(cells):
        return not has_datum(cells)
    if all(cell in ("", "-") for cell in cells):
        return True
    given = [cell for column in numeric if not is_missing(cell := cell_at(cells, column))]
    for cell in given:
        is_number = starts_like_a_number(cell) or is_datum(cell) or is_broken_number(cell)
        if is_number and not _UNIT_WITH_A_NUMBER.match(cell):
            return False
    return any(cell != "1" for cell in given)


def _names(
    row: Row, delimiter: str, width: int, lines: Sequence[str], has_row_names: bool
) -> list[str]:
    """Return the row as a header, or nothing if it cannot be one.

    It may be parted in a way of its own. R writes no name above its quoted names of the rows.
    """
    number, cells = row
    if has_row_names and len(cells) == width - 1 > 1 and lines[number - 1].startswith('"'):
        return ["", *cells]
    has_column_named_hash = cells[0] == "#" and delimiter in DELIMITERS and len(cells) >= width
    is_comment = is_remark(cells) and not has_column_named_hash
    if not lines or (delimiter in DELIMITERS and not is_comment and filled(cells) > 1):
        return cells if sum(map(bool, cells)) > 1 else []
    line = _REMARK_START.sub("", lines[number - 1])
    glued = _BEFORE_A_UNIT.sub(lambda found: found[0].replace(" ", "\0"), line)
    for text, way in ((line, delimiter), (glued, SPACE), (line, SPACES), (line, "\t"), (line, ",")):
        names = [name.replace("\0", " ") for name in cells_of(text, way)]
        is_torn_from_its_unit = cell_at(names, 1).startswith(("(", "["))
        if filled(names) == width and not (has_datum(names) or is_torn_from_its_unit):
            return names
    return []
