"""Which rows below a header are data: not remarks, repeated headers, totals or a footer."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from valleys.files.cells import filled, fold, has_datum, is_datum, is_error, is_missing
from valleys.files.layout import Layout, is_remark
from valleys.files.numbers import parse_either
from valleys.files.rows import Row

_SUMMARY = re.compile(
    r"(grand |sub-?)?(totals?|sums?|σ|summe|gesamt|somme|suma|mean|average|avg|mittelwert|moyenne"
    r"|median|rank|(mean|average) rank|sd|s\.d|sem|std|std\.? ?dev|standard (deviation|error)"
    r"|variance)\b[\W\d_]*(\(.*\))?"
)
_EXTREME = re.compile(r"(min|max|minimum|maximum|count|n|range)\W*")  # these may also label data
_FEWEST_SUMMED = 4  # rows; fewer add up to the next one by chance
_LABELLED = 1 / 3  # of the rows: so many that start like #5 were not all commented out


def is_summary_label(cell: str) -> bool:
    return cell[:1].isalpha() and bool(_SUMMARY.fullmatch(fold(cell)))


def data_rows(path: Path, layout: Layout, used: Sequence[int], summaries: bool) -> list[Row]:
    """`used` are the columns that will be read. With `summaries`, totals are left in.

    What is left out gets a warning if it could be taken for data.
    """

    def warn(rows: list[Row], what: str) -> None:
        if rows:
            shown = ", ".join(str(line) for line, _ in rows[:5]) + ", ..." * (len(rows) > 5)
            warnings.warn(f"{path}, line{'s' * (len(rows) > 1)} {shown}: {what}", stacklevel=1)

    numeric, heads = layout.numeric, (layout.header[1], layout.units)
    rows = [row for row in layout.rows if not is_remark(row[1])]
    marked = [row for row in layout.rows if is_remark(row[1]) and _is_labelled(row[1], numeric)]
    numbered = 0 in numeric and rows and is_datum(rows[0][1][0])
    if not numbered or (0 not in used and len(marked) >= _LABELLED * len(layout.rows)):
        rows = sorted(rows + marked)
    elif 0 not in used:
        warn(marked, "left out as a remark; if it is data, remove the #")
    warn([row for row in rows if row[1] in heads], "the header is repeated; all its rows are used")
    rows = [row for row in rows if row[1] not in heads]
    end = _footer_start(rows, numeric, len(layout.header[1]))
    warn([row for row in rows[end:] if has_datum(row[1])], "left out as a footer")
    totals = set() if summaries else _summaries(rows[:end], numeric)
    warn([row for row in rows if row[0] in totals], "left out as a row of totals or statistics")
    return [row for row in rows[:end] if row[0] not in totals]


def _is_labelled(cells: list[str], numeric: tuple[int, ...]) -> bool:
    others = [k for k in numeric if k]
    sound = bool(others) and len(cells) > others[-1] and has_datum([cells[k] for k in others])
    return sound and cells[0][1:2].isalnum()


def _footer_start(rows: list[Row], numeric: tuple[int, ...], width: int) -> int:
    """After the last usual row, the first that starts with words where a number belongs."""
    last = len(rows) - 1
    while last > 0 and not all(
        k < len(rows[last][1]) and is_datum(rows[last][1][k]) for k in numeric
    ):
        last -= 1
    for at in range(last + 1, len(rows)):
        line, cells = rows[at]
        words = not (is_datum(cells[0]) or is_missing(cells[0]) or is_error(cells[0]))
        words = words and not re.match(r"#?[-+.]?\d", cells[0])
        aside = line > rows[at - 1][0] + 1 or cells[0].endswith(":") or not has_datum(cells)
        short = len(cells) < width or (filled(cells) == 1 and line > rows[at - 1][0] + 1)
        if words and (0 in numeric or (short and aside)):
            return at
    return len(rows)


def _summaries(rows: list[Row], numeric: tuple[int, ...]) -> set[int]:
    """A label such as "total" may be one of a column's categories, and then it recurs."""
    labelled = {k: c for k, (_, cells) in enumerate(rows) for c in cells if is_summary_label(c)}
    uses, found, since = Counter(labelled.values()), set[int](), 0
    for k, label in labelled.items():
        if uses[label] == 1 or _sums_up(rows[since:k], rows[k], numeric):
            found.add(k)
            since = k + 1
    for k in range(max(1, len(rows) - 10), len(rows)):
        follows = k - 1 in found or rows[k][0] > rows[k - 1][0] + 1
        if follows and _EXTREME.fullmatch(fold(rows[k][1][0])):
            found.add(k)
    if len(rows) > _FEWEST_SUMMED and _sums_up(rows[:-1], rows[-1], numeric, means=False):
        found.add(len(rows) - 1)
    return {rows[k][0] for k in found}


def _sums_up(parts: list[Row], row: Row, numeric: tuple[int, ...], means: bool = True) -> bool:
    columns = [k for k in numeric if k < len(row[1]) and parse_either(row[1][k])]
    for k in columns if len(parts) > 1 else ():
        total = sum(parse_either(cells[k]) or 0 for _, cells in parts if k < len(cells))
        stated = parse_either(row[1][k]) or 0
        candidates = (total, total / len(parts)) if means else (total,)
        if not any(math.isclose(stated, one, rel_tol=1e-3) for one in candidates):
            return False
    return len(parts) > 1 and len(columns) >= (1 if means else 2)
