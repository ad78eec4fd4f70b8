"""Files as people save them."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import valleys
from valleys.cli.problems import load_problem
from valleys.journal.observations import read_observations
from valleys.problem.space import Space
from valleys.study.catalogue import load_study
from valleys.study.results_table import read_results

pytestmark = pytest.mark.filterwarnings("ignore:.*Windows-1252")
SPACE = Space({"größe": (-1e9, 1e9), "n": valleys.Integer(0, 9)})
PROBLEM = """objective = "math:hypot"
budget = 1e3

[variables]
"größe" = { low = 1, high = 9, log = true }
"""
encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
line_ends = st.sampled_from(["\n", "\r\n", "\r"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


def saved(folder, text, name="file.csv", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


@given(
    rows=st.lists(
        st.tuples(st.floats(-1e9, 1e9), st.integers(0, 9), st.floats()), min_size=1, max_size=5
    ),
    encoding=encodings,
    line_end=line_ends,
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]),
    order=st.permutations(range(3)),
    title=st.sampled_from(
        [[], [["My runs"], []], [["Trial 3, week 12", "", ""]], [["Made", "2024"]]]
    ),
    case=st.sampled_from([str, str.title]),
    pad=st.sampled_from(["", " "]),
)
def test_any_dialect_of_a_table_reads_the_same(
    folder, rows, encoding, line_end, dialect, order, title, case, pad
):
    rows = [(0.5, 1, 2.0), *rows]
    cells = [[case(name) for name in ("größe", "n", "fun")]]
    cells += [[repr(value).replace(".", dialect[1]) for value in row] for row in rows]
    body = [[pad + row[k] + pad for k in order] for row in cells]
    writer = csv.writer(text := io.StringIO(), delimiter=dialect[0], lineterminator=line_end)
    writer.writerows([*title, *body[:2], [], ["", "", ""], *body[2:]])
    read = read_observations(saved(folder, text.getvalue(), encoding=encoding), SPACE)
    assert np.array_equal(np.column_stack(read), rows, equal_nan=True)


@given(content=st.binary(max_size=80) | st.text('ab,;\t"\n 1.=[]{}', max_size=60).map(str.encode))
def test_any_bytes_are_read_or_refused_by_name(folder, content):
    (path := folder / "junk.toml").write_bytes(content)
    readers = read_results, lambda p: read_observations(p, SPACE), lambda p: load_study(str(p))
    for reader in (*readers, lambda p: load_problem(str(p), None, None)):
        try:
            reader(path)
        except ValueError as error:
            assert "junk.toml" in str(error)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("größe,n,fun\n1,2,3\n1,5,2,3", "line 3: the row has 4 cells"),
        ("größe,n,fun\n1,2,300 150.0000", "line 2: .* may be two numbers"),
        ("größe,n,fun\n1,2", "line 2: the row has 2 cells"),
        ("größe,n,fun\n1,2,three", "line 2: 'three' under 'fun' is no number"),
        ("größe;n;fun\n1,5;2;3\n1.5;2;3", "line 3: .* another decimal mark"),
        ("größe;n;fun\n1.234;2;3", "line 2: .* may be 1234 or 1.234"),
        ('größe,n,fun\n"1,234",2,3', "line 2: .* may be 1234 or 1.234"),
        ("größe\tn\tfun\n1,234\t2\t3", "line 2: .* may be 1234 or 1.234"),
        ("grösse2,n,fun\n1,2,3", "line 1: .*'größe'. Did you mean 'grösse2'"),
        ("größe,n,n,fun\n1,2,3,4", "line 1: two columns"),
        ("größe,n,fun\n1,2,3\n1,12,3", "line 3: the point is outside the bounds"),
        ("größe,n,fun\n1,2,3\n,2,3", "line 3: the point has no number for größe"),
        ("größe,n,fun\n1,2,\n2,3,", "line 1: the column 'fun' has no values"),
        ("größe,n,x2\n1,2,3", "line 1: there is no column 'fun'"),
        ("1,2,3\n4,5,6", "no table found"),
    ],
)
def test_a_doubtful_table_names_the_file_the_line_and_the_cause(folder, text, cause):
    with pytest.raises(ValueError, match=f"file.csv.* {cause}"):
        read_observations(saved(folder, text), SPACE)


@given(encodings, line_ends, st.sampled_from([str, str.upper, str.title]))
def test_any_dialect_of_toml_reads_the_same(folder, encoding, line_end, case):
    text = PROBLEM.replace("\n", f" \u00a0{line_end}")
    for key in ("objective", "budget", "variables", "low", "log"):
        text = text.replace(key, case(key))
    problem = load_problem(str(saved(folder, text, "p.toml", encoding)), None, None)
    assert (problem.bounds, problem.options["budget"]) == ({"größe": valleys.Log(1, 9)}, 1000)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("budget", "budjet", "line 2: unknown key 'budjet'. Did you mean 'budget'"),
        ("high", "hihg", "line 5: .*Did you mean 'high'"),
        ("1e3", '"many"', "line 2: budget = 'many'.* give a number$"),
        ("1e3", "0", "line 2: budget=0"),
        ("1e3", "1,5", "not valid TOML.*line 2"),
        ("low = 1", "low = 0", "line 5: .*not positive"),
        ("true }", "true }\nseed = 1", r"line 6: .*above \[variables\]"),
        ('objective = "math:hypot"', 'command = ["echo", "{grösse}"]', "line 1: .*Did you mean"),
        ('objective = "math:hypot"', 'command = ["./absent"]', "line 1: .*not an executable"),
    ],
)
def test_a_wrong_problem_file_names_the_line(folder, old, new, cause):
    with pytest.raises(ValueError, match=f"p.toml.*{cause}"):
        load_problem(str(saved(folder, PROBLEM.replace(old, new), "p.toml")), None, None)


def test_size_limits(folder):
    with (folder / "huge").open("wb") as file:
        file.truncate(65 << 20)
    with pytest.raises(ValueError, match="limit of 64 MB"):
        read_results(folder / "huge")
    with pytest.raises(ValueError, match="limit of 1 MB"):
        load_study(str(folder / "huge"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("f,a,b\nF1,n/a,n/a\nF2,1,2", [np.nan, np.nan, 1, 2]),
        ("Errors, by method, final\n\nf,a,b\nF1,1,2", [1, 2]),
        ("f;a;b\nF1;1,5;2.25\nF2;1,125;3", [1.5, 2.25, 1.125, 3]),
        ("b,Function,a,remarks\n2,F1,1,checked", [1, 2]),
        ("f,a,b,planned\nF1,1,2,", [1, 2]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*holds no numbers")
def test_tables_of_results(folder, text, expected):
    results = read_results(saved(folder, text)).sort_values(["function", "method"])
    assert set(results["method"]) == {"a", "b"}
    assert np.array_equal(results["error"], expected, equal_nan=True)


@pytest.mark.parametrize("last", ["Mean rank,1,2", "f1,3,4"])
def test_a_summary_or_a_repeated_row_is_not_taken_for_a_function(folder, last):
    with pytest.raises(ValueError, match="line 3"):
        read_results(saved(folder, f"f,a,b\nF1,1,2\n{last}"))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("x0" + ".a" * 200_000 + " = 1", "nested"),
        ("[" + '"a".' * 200_000 + "b]", "nested"),
        ("x0 = " + "{a.a.a = " * 200 + "1" + "}" * 200, "nested"),
        ("x0 = " + "[" * 200_000, "nested"),
        ('method = "' + '\\"' * 200_000, "Unterminated"),
        ("method = " + '"""\\' * 200_000, "not valid"),
        ("seed = " + "9" * 200_000, "digits"),
        ("maximize = True", "true or false, in lower case"),
        ("x0 = (0, 1)", "square brackets"),
    ],
    ids=range(9),
)
def test_what_is_no_problem_file_is_refused(folder, line, cause):
    with pytest.raises(ValueError, match=f"p.toml.*{cause}"):
        load_problem(str(saved(folder, line, "p.toml")), None, None)
