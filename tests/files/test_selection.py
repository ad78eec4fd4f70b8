"""Every line with a number or an error cell is either used, or named with its reason."""

import re
import warnings

from hypothesis import given, settings
from hypothesis import strategies as st

from valleys.files.selection import Columns, select_rows
from valleys.files.tables import read_table

NUMBERS = ["1", "2", "3", "6", "2.5", "-4e3", "5 mM", "12%", "#DIV/0!", "#N/A", "****", "<0.1"]
WORDS = ["", "", "x", "y", "Total", "Std", "mean", "n/a", "note:", "# old", "%"]
rows = st.lists(st.sampled_from(NUMBERS + WORDS), min_size=3, max_size=3).filter(any)


@settings(max_examples=500)
@given(
    st.lists(rows, max_size=3), st.lists(rows, max_size=12), st.sampled_from([[0, 1], [1, 2], [2]])
)
def test_the_filter_accounts_for_every_line(above, body, columns):
    lines = list(enumerate(above + body, 1))
    selection = select_rows(lines[: len(above)], lines[len(above) :], Columns(columns))
    kept = {line for line, _ in selection.rows}
    named = {line for lines in selection.remarks.values() for line in lines}
    for line, cells in lines:
        if set(cells) & (set(NUMBERS) - {"#N/A"}):
            assert line in kept | named


def lines_named(message):
    listed = re.search(r"lines? ([\d, to]+):", message)[1]
    for part in listed.split(", "):
        first, _, last = part.partition(" to ")
        yield from range(int(first), int(last or first) + 1)


@settings(max_examples=300)
@given(st.lists(rows, max_size=4), st.integers(0, 5))
def test_a_file_is_refused_or_accounts_for_every_line(tmp_path_factory, odd_rows, place):
    body = [[f"s{k}", str(k), str(k * k)] for k in range(5)]
    body[place:place] = odd_rows
    path = tmp_path_factory.getbasetemp() / "odd.csv"
    path.write_text("\n".join(",".join(cells) for cells in [["id", "t", "v"], *body]))
    with warnings.catch_warnings(record=True, action="always") as said:
        try:
            table = read_table(path, ["t", "v"])
            table.select([1, 2])
            table.numbers([1, 2])
        except ValueError as error:
            assert "odd.csv, line" in str(error)
            return
    accounted = {line for line, _ in table.rows}
    accounted |= {line for one in said for line in lines_named(str(one.message))}
    for line, cells in enumerate(body, 2):
        if set(cells) & (set(NUMBERS) - {"#N/A"}) or cells[0].startswith("s"):
            assert line in accounted
