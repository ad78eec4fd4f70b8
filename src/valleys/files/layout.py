"""Finds the table among a file's rows: where its numbers start, and which row names them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from valleys.files.cells import filled, has_datum, is_datum, is_error, is_missing, matches
from valleys.files.rows import DELIMITERS, SPACE, SPACE_BUT_IN_TIMES, SPACES, Row, cells_of, rows_of

_SNIFFED = 1000  # lines
_MOST_HEADERS = 30  # rows above the numbers that may name them
_LONE_NUMBER = 0.01  # the weight of a row with one number, which is how preambles are written
_WIDEST_SNIFFED = 600  # cells
_TORN = re.compile(r"[-+\d.,;|\t eE]*\d[-+\d.,;|\t eE]*")  # numbers that another delimiter parts
_REMARK_START = re.compile(r"^\s*[#%]+ *(columns?\s*[:=]\s*)?", re.I)
_RULE = re.compile(r"[-=_*+|~:]{3,}")
_BEFORE_A_UNIT = re.compile(r"(?<=\S) (?=[(\[])|(?<=[(\[])([^][()]*)(?=[)\]])")


class Layout(NamedTuple):
    delimiter: str
    header: Row
    named: bool  # or the names are made up
    units: list[str]
    above: list[Row]  # rows of numbers before the header
    rows: list[Row]  # all below it, with remarks and footers
    numeric: tuple[int, ...]  # the columns in which a usual row has numbers


def is_remark(cells: list[str]) -> bool:
    return cells[0].startswith(("#", "%")) and not (is_error(cells[0]) and has_datum(cells))


def shape_of(cells: list[str]) -> tuple[int, ...]:
    return tuple(k for k, cell in enumerate(cells[:_WIDEST_SNIFFED]) if is_datum(cell))


def layouts_in(text: str, wanted: Sequence[str]) -> Iterator[Layout]:
    """Under each delimiter that gives rows of numbers, the likeliest first.

    Only the first rows are listed. `all_rows` has the rest.
    """
    lines = text.split("\n", _SNIFFED)[:_SNIFFED]
    samples = {d: _rows(lines, d) for d in (*DELIMITERS, SPACE, SPACE_BUT_IN_TIMES, SPACES)}
    scores = {delimiter: _score(rows) for delimiter, rows in samples.items()}
    # Blanks also stand inside cells, so a real delimiter that parts most rows comes first.
    spaced = scores[SPACE][1]
    real = [d for d in DELIMITERS if scores[d][0] > 0]
    real.sort(key=lambda delimiter: -scores[delimiter][0])
    early = [d for d in real[:1] if scores[d][1] >= 0.8 * spaced]
    for delimiter in dict.fromkeys([*early, SPACE, SPACE_BUT_IN_TIMES, SPACES, *real]):
        if layout := find_layout(samples[delimiter], delimiter, wanted, lines):
            yield layout


def all_rows(text: str, layout: Layout) -> Layout:
    rows = _rows(text.split("\n"), layout.delimiter)
    return layout._replace(rows=[row for row in rows if row[0] >= layout.rows[0][0]])


def _rows(lines: list[str], delimiter: str) -> list[Row]:
    rows = (row for row in rows_of(lines, delimiter) if not _RULE.fullmatch("".join(row[1])))
    if delimiter in DELIMITERS:
        return list(rows)
    return [(line, _before_a_remark(cells)) for line, cells in rows]


def _before_a_remark(cells: list[str]) -> list[str]:
    for k, cell in enumerate(cells):
        if k and cell[:1] == "#" and not (is_error(cell) or cell[1:].isdigit()):
            return cells[:k]
    return cells


def _data_like(rows: list[Row]) -> Iterator[Row]:
    for row in rows[:_SNIFFED]:
        if len(row[1]) > 1 and (not is_remark(row[1]) or row[1][0][1:2].isalnum()):
            yield row


def _score(rows: list[Row]) -> tuple[int, int]:
    """The numbers that a delimiter parts less those that it tears, and its rows of one shape."""
    total, shapes = 0, Counter[tuple[int, ...]]()
    for _, cells in _data_like(rows):
        numbers = shape_of(cells)
        torn = [cell for cell in cells[:_WIDEST_SNIFFED] if len(cell) < 100 and not is_datum(cell)]
        total += len(numbers) - sum(bool(_TORN.fullmatch(cell)) for cell in torn)
        shapes[numbers] += bool(numbers)
    return total, max(shapes.values(), default=0)


def find_layout(
    rows: list[Row], delimiter: str, wanted: Sequence[str], lines: Sequence[str] = ()
) -> Layout | None:
    """The header is the row above the numbers that has the most `wanted` names."""
    shapes = {line: shape for line, cells in _data_like(rows) if (shape := shape_of(cells))}
    if not shapes:
        return None
    counts = Counter(shapes.values())
    numeric = max(counts, key=lambda shape: counts[shape] * (len(shape) - 1 + _LONE_NUMBER))
    usual = [k for k, (line, _) in enumerate(rows) if shapes.get(line) == numeric]
    width = Counter(filled(rows[k][1]) for k in usual).most_common(1)[0][0]

    def start_above(k: int) -> int:
        while k and not is_remark(rows[k - 1][1]) and _fits(rows[k - 1][1], numeric):
            k -= 1
        return k

    def rank(header: tuple[int, list[str]]) -> tuple[int, ...]:
        k, names = header
        hits = sum(bool(matches(names, name)[1]) for name in wanted)
        # Among equals the upper one names, and the lower gives units, unless a gap parts them.
        joined = rows[k + 1][0] == rows[k][0] + 1
        plain = not is_remark(rows[k][1])
        return hits, plain, not has_datum(names), filled(names) >= width, joined, -k if plain else k

    start = start_above(usual[0])
    places = list(range(max(0, start - _MOST_HEADERS), start))
    headers = [(k, n) for k in places if (n := _names(rows[k], delimiter, width, lines))]
    if not any(rank(header)[0] for header in headers):  # numbers may stand in a preamble, too
        later = [k for k in range(start + 1, len(rows) - 1) if rows[k][0] not in shapes]
        for k in later[:_MOST_HEADERS]:
            if rank((k, rows[k][1]))[0] > 1 and (
                below := find_layout(rows[k:], delimiter, wanted, lines)
            ):
                return below._replace(above=[rows[at] for at in usual if at < k])
    if not headers:
        return _unnamed(delimiter, rows[start:], numeric, width)
    at, names = max(headers, key=rank)
    apart = is_remark(rows[at][1]) or has_datum(names) or rows[start][0] > rows[start - 1][0] + 1
    apart = apart or names[0].endswith(":")
    bare = _unnamed(delimiter, rows[start:], numeric, width)
    if apart and wanted and wanted[0] in bare.header[1] and not matches(names, wanted[0])[1]:
        return bare
    body, units = rows[at + 1 :], list[str]()
    while body[0][0] < rows[usual[-1]][0] and (
        is_remark(body[0][1]) or _gives_units(body[0][1], numeric)
    ):
        units, body = units or _names(body[0], delimiter, width, lines), body[1:]
    return Layout(delimiter, (rows[at][0], names), True, units, [], body, numeric)


def _unnamed(delimiter: str, rows: list[Row], numeric: tuple[int, ...], width: int) -> Layout:
    names = ["x", "y"] if width == 2 else [f"x{k + 1}" for k in range(width)]
    return Layout(delimiter, (rows[0][0], names), False, [], [], rows, numeric)


def _fits(cells: list[str], numeric: tuple[int, ...]) -> bool:
    """Whether it is a row of data, perhaps with gaps."""
    return len(cells) > numeric[-1] and all(
        is_datum(cells[k]) or is_missing(cells[k]) or is_error(cells[k]) for k in numeric
    )


def _gives_units(cells: list[str], numeric: tuple[int, ...]) -> bool:
    """A quantity without a dimension may have the unit 1."""
    given = [cells[k] for k in numeric if k < len(cells) and not is_missing(cells[k])]
    words = [cell for cell in given if not (is_datum(cell) or is_error(cell))]
    if numeric and all(cell in ("", "-") for cell in cells):
        return True
    return bool(words) and all(cell in words or cell == "1" for cell in given) and len(numeric) > 1


def _names(row: Row, delimiter: str, width: int, lines: Sequence[str]) -> list[str]:
    """The row as a header, or nothing if it cannot be one. It may be parted in a way of its own."""
    number, cells = row
    remark = is_remark(cells) and cells[0] != "#" * (
        delimiter in DELIMITERS and len(cells) >= width
    )
    if not lines or (delimiter in DELIMITERS and not remark and filled(cells) > 1):
        return cells if sum(map(bool, cells)) > 1 else []
    line = _REMARK_START.sub("", lines[number - 1])
    glued = _BEFORE_A_UNIT.sub(lambda found: found[0].replace(" ", "\0"), line)
    for text, way in ((line, delimiter), (glued, SPACE), (line, SPACES), (line, "\t"), (line, ",")):
        names = [name.replace("\0", " ") for name in cells_of(text, way)]
        if filled(names) == width and not (
            has_datum(names) or any(name.startswith(("(", "[")) for name in names[1:2])
        ):
            return names
    return []
