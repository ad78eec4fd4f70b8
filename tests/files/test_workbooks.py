"""A workbook's cells keep their kind, and a workbook cannot exhaust the machine."""

import datetime
import json
import zipfile

import openpyxl
import pytest

from valleys.files.tables import TableFile, read_table


def save(folder, change=lambda book: None, rows=(("x", "y"), (1, 2), (2, 4), (3, 6.1))):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book)
    book.save(folder / "d.xlsx")
    return folder / "d.xlsx"


def numbers(file):
    table = read_table(file, ["x", "y"])
    table.select([0, 1])
    return table.numbers([0, 1])


def test_a_percentage_is_read_as_it_is_shown(tmp_path):
    def as_percent(book):
        for cell in book.active["B"][1:]:
            cell.number_format = "0%"

    path = save(tmp_path, as_percent, [("x", "y"), (1, 0.07), (2, 0.125)])
    with pytest.warns(UserWarning, match="read in percent"):
        assert numbers(path) == [[1, 7], [2, 12.5]]


def test_a_formula_without_a_saved_value_is_refused(tmp_path):
    path = save(tmp_path, lambda book: book.active.append([4, "=2*A5"]))
    with pytest.raises(ValueError, match=r"line 5: the formula .* has not been computed"):
        numbers(path)


def test_a_merged_label_belongs_to_all_its_rows(tmp_path):
    rows = [("well", "x", "y"), ("A", 1, 2), (None, 2, 4), ("B", 1, 3), (None, 2, 6)]

    def merge(book):
        book.active.merge_cells("A2:A3")
        book.active.merge_cells("A4:A5")

    assert read_table(save(tmp_path, merge, rows), ["x", "y"]).cells(0) == ["A", "A", "B", "B"]


def test_durations_keep_their_zero(tmp_path):
    rows = [("x", "y"), *((datetime.timedelta(hours=hours), 1) for hours in (2, 10, 30))]
    table = read_table(save(tmp_path, rows=rows), ["x", "y"])
    assert table.elapsed([0], "h").columns == [[2, 10, 30]]


def test_of_two_sheets_that_would_do_the_user_chooses(tmp_path, cli):
    def add_sheet(book):
        sheet = book.create_sheet("Repeat")
        for row in [("x", "y"), (1, 3), (2, 6), (3, 9.1)]:
            sheet.append(row)

    path = save(tmp_path, add_sheet)
    with pytest.raises(ValueError, match="'Sheet', 'Repeat'; choose one with --sheet"):
        numbers(path)
    assert numbers(TableFile(path, "Repeat"))[0] == [1, 3]
    printed = cli("fit", "d.xlsx", "y ~ a*x", "--sheet=Repeat", "--json")[0]
    assert json.loads(printed)["params"]["a"] == pytest.approx(3.02, abs=0.01)


def test_a_workbook_that_unpacks_hugely_is_refused(tmp_path):
    path = save(tmp_path)
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/worksheets/sheet9.xml", "w") as member,
    ):
        for _ in range(260):
            member.write(b" " * (1 << 20))
    with pytest.raises(ValueError, match="256 MB"):
        numbers(path)


def test_a_far_cell_costs_nothing(tmp_path):
    path = save(tmp_path, lambda book: book.active.cell(1_000_000, 16_000, "note"))
    assert numbers(path) == [[1, 2], [2, 4], [3, 6.1]]
