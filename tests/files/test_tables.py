"""Tables as instruments write them: the rows of data and no others, or a refusal by line."""

import datetime
import warnings

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from valleys.fitting.data.tabular import model_and_data

X = np.arange(12) / 2
Y = 2.5 * X + 1.25
FORMULA = "signal ~ a*time + b"


def rows(form, mark="."):
    lines = (form(k) if callable(form) else form for k in range(12))
    filled = (line.format(x=X[k], y=Y[k], k=k) for k, line in enumerate(lines))
    return "".join(f"{line}\n" for line in filled).replace(".", mark)


def load(folder, text, formula=FORMULA, time_unit=None):
    (folder / "d.csv").write_text(text, encoding="utf-8")
    model, groups = model_and_data(folder / "d.csv", formula, None, None, None, "raise", time_unit)
    return model, groups[None]()


CSV, SPACED, LABELLED = rows("{x},{y}"), rows("{x} {y}"), rows("s{k},{x},{y}")
SAME_ROWS = {
    "units": "time,signal\ns,V\n" + CSV,
    "units in brackets": "time,signal\n(ms),(V)\n\n" + CSV,
    "no units": "time,signal\n-,-\n" + CSV,
    "a unit of 1": "time,signal\ns,1\n" + CSV,
    "units and long names": "time,signal\ns,V\nElapsed,Channel A\n" + CSV,
    "preamble": "Instrument,DMM6500\nRange,10 V\n\ntime,signal\n" + CSV,
    "long preamble": "".join(f"Key {k},{k}\n" for k in range(60)) + "time,signal\n" + CSV,
    "preamble with pairs": "Range,0,10\nDate,2024-01-02\n[Data]\ntime,signal\n" + CSV,
    "preamble in another dialect": "Gain, 3\n" * 30 + "time signal\n" + SPACED,
    "numbers in a preamble": "Calibration\n1,2\n3,4\n\ntime,signal\n" + CSV,
    "title with a comma": "Run 4, cooled sample\ntime,signal\n" + CSV,
    "title above blanks": "Decay of the sample\n\ntime signal\n" + SPACED,
    "commented names and units": "# time signal\n# s V\n" + SPACED,
    "names after a percent sign": "% time signal\n" + SPACED,
    "capitals and units": "Time (s),Signal [V]\n" + CSV,
    "units after a slash": "Time/s,Signal / V\n" + CSV,
    "blanks and units": "time (s)  signal (V)\n" + rows("{x}  {y}"),
    "single blanks and units": "time (s) signal (m V)\n" + SPACED,
    "labels with blanks": "sample name   time   signal\n" + rows("run a{k}   {x}   {y}"),
    "rules": "time | signal\n-----+------\n" + rows("{x} | {y}") + "------------\n",
    "semicolons": "Messung;Probe A\ntime;signal\ns;V\n" + rows("{x};{y}", ","),
    "trailing commas": "time,signal,\n" + rows("{x},{y},"),
    "a column named by a number": "time,signal,450\n" + rows("{x},{y},1"),
    "a column named #": "#,time,signal\n" + rows("{k},{x},{y}"),
    "footer": "time,signal\n" + CSV + "\nEnd of data\n",
    "ditto marks": "time,signal,note\n" + rows(lambda k: "{x},{y}," + ('"' if k else "dry")),
    "two ditto marks": "a1,a2,time,signal\n"
    + rows(lambda k: ('",",' if k else "u,v,") + "{x},{y}"),
    "an open quote": "time,signal,note\n" + rows(lambda k: "{x},{y}," + '"' * (k == 4) + "wet"),
    "a note of two lines": "time,signal,note\n" + rows('{x},{y},"wet,\nand cold"'),
    "notes on some rows": "time,signal,note\n" + rows(lambda k: "{x},{y}" + ",odd" * (k == 3)),
    "labels like #5": "id,time,signal\n" + rows(lambda k: ("#" if k > 4 else "s") + "{k},{x},{y}"),
    "labels like #5, and blanks": "time id signal\n" + rows("{x} #{k} {y}"),
    "a row commented out": "time,signal\n#9,99\n" + CSV + "#7.5,99\n",
    "total as a category": "kind,time,signal\n"
    + rows(lambda k: ("total", "free")[k % 2] + ",{x},{y}"),
}
READ_WITH_A_WARNING = {
    "line 14: left out, as a row of totals": "id,time,signal\n" + LABELLED + "Total,33,97.5\n",
    "lines 15, 16, 17: ": "id,time,signal\n"
    + LABELLED
    + "\nMean,2.75,8.1\nSD,1.7,4.3\nMax,5.5,15\n",
    "line 14: left out, as a footer": "time,signal\n" + CSV + "Points,12\n",
    "line 14: left out, as a comment": "id,time,signal\n" + rows("{k},{x},{y}") + "#12,6,99\n",
    "line 8: left out, as the header again": "time,signal\n"
    + CSV.replace("3.0,", "time,signal\n3.0,"),
}


LINES_WITH_OTHER_NUMBERS = {
    "a unit of 1": "line 2",
    "preamble": "line 2",
    "long preamble": "lines 1 to 60",
    "preamble with pairs": "lines 1, 2",
    "preamble in another dialect": "lines 1 to 30",
    "numbers in a preamble": "lines 2, 3",
    "a row commented out": "lines 2, 15",
}


@pytest.mark.parametrize("name", SAME_ROWS)
def test_the_rows_of_data_are_found(tmp_path, name):
    with warnings.catch_warnings(record=True, action="always") as said:
        model, data = load(tmp_path, SAME_ROWS[name])
    named = [str(one.message).split("d.csv, ")[1].partition(":")[0] for one in said]
    assert "".join(named) == LINES_WITH_OTHER_NUMBERS.get(name, "")
    assert (model.parameter_names, data.x.tolist(), data.y.tolist()) == (["a", "b"], [[*X]], [*Y])


@pytest.mark.parametrize("warning", READ_WITH_A_WARNING)
def test_what_could_pass_for_data_is_left_out_by_line(tmp_path, warning):
    with pytest.warns(UserWarning, match=warning):
        assert load(tmp_path, READ_WITH_A_WARNING[warning])[1].y.tolist() == [*Y]


@pytest.mark.parametrize(
    "last", ["Total,34,3", "Std,2.75,3", "S13,33,97.5"], ids=["label", "standard", "arithmetic"]
)
def test_a_row_is_a_statistic_only_if_label_and_arithmetic_agree(tmp_path, last):
    with pytest.warns(UserWarning, match="line 14: used as data"):
        _, data = load(tmp_path, f"id,time,signal\n{LABELLED}{last}\n")
    assert len(data.y) == 13


@pytest.mark.parametrize("above", ["", "# sample A\n", "Decay curve\n\n", "Points: 12\n"])
def test_bare_numbers_are_x_and_y(tmp_path, above):
    _, data = load(tmp_path, above + SPACED, "y ~ a*x + b")
    assert (data.y.tolist(), data.source["columns"]) == ([*Y], {"y": "column 2", "x": "column 1"})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,signal\n" + CSV.replace("2.0,", "####,"), "line 6: '####' under 'time'"),
        ("time,signal\n" + CSV.replace("2.0,", '",'), "line 6: '\"' under 'time'"),
        ("time,signal\n" + CSV + "6.0,OVER\n", "line 14: 'OVER'"),
        ("time,signal\n" + CSV + "6.0\n", "line 14: the row has 1 cells"),
        ("time,signal\n0,l.25\n" + CSV, "line 2: 'l.25'"),
        ("time,signal\n" + CSV + "\nfrequency,gain\n" + CSV, "line 15: .* another table"),
        ("time,signal\n" + rows(lambda k: f"{k + 1}/02/2024,{{y}}"), "line 2: '1/02/2024'.* ambig"),
        ("time,signal\n2024-02-28,1\n2024-02-30,2\n", "line 3: '2024-02-30'.* no date"),
    ],
)
def test_a_doubtful_row_is_refused_by_line(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        load(tmp_path, text)


@pytest.mark.parametrize(
    ("cells", "times", "origin"),
    [
        (["2024-02-28", "2024-03-01"], [0, 2], "days since 2024-02-28"),
        (["13/02/2024", "01/03/2024"], [0, 17], "days since 2024-02-13"),
        (["3/1/2024", "2/13/2024"], [17, 0], "days since 2024-02-13"),
        (["01.02.2024", "01.03.2024"], [0, 29], "days since 2024-02-01"),
        (["1-Feb-24", "3-Feb-24"], [0, 2], "days since 2024-02-01"),
        (
            ["2024-01-02 23:59:30", "2024-01-03 00:00:00.5"],
            [0, 30.5],
            "seconds since 2024-01-02 23",
        ),
        (
            ["2024-03-31T01:30+01:00", "2024-03-31T03:30+02:00"],
            [0, 3600],
            "seconds since 2024-03-31",
        ),
        (["11:59:00 AM", "12:01:00 PM"], [0, 120], "seconds since 11:59:00 AM"),
        (["23:59:00", "00:01:00"], [0, 120], "seconds since 23:59:00, going on past midnight"),
        (["00:59.5", "01:00.0"], [59.5, 60], "seconds"),
    ],
)
@pytest.mark.parametrize("gap", ",\t ")
def test_dates_and_times_say_their_unit_and_origin(tmp_path, cells, times, origin, gap):
    _, data = load(
        tmp_path,
        "".join(f"{c}{gap}{y}\n" for c, y in zip(["time", *cells], ["signal", 1, 2], strict=True)),
    )
    assert data.x.tolist() == [times]
    assert data.notes[0].startswith(f"time is in {origin}")


def test_a_clock_time_takes_the_date_beside_it(tmp_path):
    text = "date time signal\n2024-01-01 09:00:00 1\n2024-01-03 09:00:10 2\n"
    with pytest.raises(ValueError, match="their unit is open; give --time-unit"):
        load(tmp_path, text)
    assert load(tmp_path, text, time_unit="s")[1].x.tolist() == [[0, 2 * 86_400 + 10]]


def test_a_workbook(tmp_path, cli):
    book = openpyxl.Workbook()
    book.active.append(["Notes", 1, 2])
    sheet = book.create_sheet("Run 2")
    for row in (["Decay"], [], [None, "Time", "Signal"], [None, "date", "V"]):
        sheet.append(row)
    for k, y in enumerate(Y):
        sheet.append([None, datetime.date(2024, 1, 1 + k), y])
    book.save(tmp_path / "d.xlsx")
    printed = cli("fit", "d.xlsx", FORMULA, "--seed=0")[0]
    assert "a     1.25 " in printed
    assert (
        "12 rows of d.xlsx, sheet 'Run 2', lines 5 to 16; columns signal = 'Signal (V)'" in printed
    )
    assert "time is in days since 2024-01-01" in printed
    (tmp_path / "d.xlsx").write_bytes((tmp_path / "d.xlsx").read_bytes()[:900])
    with pytest.raises(ValueError, match=r"d\.xlsx cannot be read as"):
        model_and_data(tmp_path / "d.xlsx", FORMULA, None, None, None, "raise")


@pytest.mark.parametrize(
    ("header", "formula", "parameters"),
    [
        ("x,y,B (mT)", "y ~ a*x + b", ["a", "b"]),
        ("x,y,B", "y ~ b*x + c*B", ["b", "c"]),
        ("x,y,pI", "y ~ a*sin(pi*x)", ["a"]),
        ("area (m²),y,τ (N·m)", "y ~ a*`area (m²)`² + b*`τ (N·m)`", ["a", "b"]),
    ],
)
def test_names_are_columns_or_parameters(tmp_path, header, formula, parameters):
    model, _ = load(tmp_path, f"{header}\n{rows('{x},{y},7')}", formula)
    assert model.parameter_names == parameters


@pytest.mark.parametrize(
    ("header", "formula", "cause"),
    [
        ("x,y,B", "y ~ a*x + b", "b may be a parameter or the column 'B'"),
        ("x,y,b (mm)", "y ~ a*x + b", "b may be a parameter or the column"),
        ("pi,y,z", "y ~ a*pi + b*z", "pi may be the column or the constant"),
    ],
)
def test_a_name_that_may_be_either_is_refused(tmp_path, header, formula, cause):
    with pytest.raises(ValueError, match=cause):
        load(tmp_path, f"{header}\n{rows('{x},{y},7')}", formula)


PIECES = ["time", "signal", "Total", "1", "2.5", "2024-01-02", "1/2/24", "12:30", "n/a", "(s)"]


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=400)
@given(
    st.sampled_from(["", "time,signal\n", "time signal\n1 2\n", "time;signal\n1;2\n"]),
    st.lists(st.sampled_from([*PIECES, *',,;\t  \n\n\n"#%-|']), max_size=40),
    st.sampled_from([FORMULA, "y ~ a*x"]),
)
def test_any_text_is_read_or_refused_by_name(tmp_path_factory, start, pieces, formula):
    try:
        _, data = load(tmp_path_factory.getbasetemp(), start + "".join(pieces), formula)
    except ValueError as error:
        assert "d.csv" in str(error)
    else:
        assert np.isfinite(data.y).all() and data.y.size
