"""No command loses a file or a result, and none gives away what is private."""

import resource
import stat

import pytest

from valleys.files.sheet import Sheet
from valleys.files.tables import write_table

KEY = "made-up-key-0123456789"
FILES = {
    "model.py": "table = open('table.csv').read()\ndef loss(x):\n    return float(x @ x)\n",
    "table.csv": "x0,x1,fun\n1,2,5\n2,2,8\n",
    "known.csv": "x0,x1,fun\n1,2,5\n2,2,8\n",
    "data.csv": "x,y\n1,2\n2,4.1\n3,5.9\n",
    "deck.in": "echo 0 0; echo 9 {a}\n",
    "p.toml": (
        'command = ["sh", "deck.in"]\ntemplates = ["deck.in"]\njournal = "j.jsonl"\n'
        '[variables]\na = [0, 50]\n[outputs]\ny = { data = "data.csv" }\n'
    ),
}
MINIMIZE = "minimize model.py:loss --bounds=-3:3 --dim 2 --budget 9"


@pytest.mark.parametrize(
    "command",
    [
        f"{MINIMIZE} --known known.csv --csv hard.csv",
        f"{MINIMIZE} --known known.csv --plot soft.png",
        f"{MINIMIZE} --journal new.csv --csv here/new.csv",
        f"{MINIMIZE} --csv new.png --plot new.png",
        f"{MINIMIZE} --csv model.py",
        f"{MINIMIZE} --csv table.csv",
        "fit data.csv y~a*x --csv ./data.csv",
        *(f"fit p.toml --csv {name}" for name in ("p.toml", "data.csv", "deck.in", "j.jsonl")),
        "report known.csv --html new --csv new",
    ],
)
def test_an_output_may_not_be_an_input_or_another_output(command, cli, tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "hard.csv").hardlink_to(tmp_path / "known.csv")
    (tmp_path / "soft.png").symlink_to("known.csv")
    (tmp_path / "here").symlink_to(".")
    assert "name another file" in cli(*command.split(), code=2)[1]
    assert {name: (tmp_path / name).read_text() for name in FILES} == FILES
    assert not list(tmp_path.glob("new*"))


@pytest.fixture
def full_disk():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill(then):
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
        try:
            with pytest.raises(OSError, match=r"runs\.csv cannot be written"):
                then()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    return fill


def test_a_full_disk_leaves_the_earlier_file_whole(full_disk, tmp_path):
    (path := tmp_path / "runs.csv").write_text("a,fun\n1,2\n")
    full_disk(lambda: write_table(path, ["a"], [[k] for k in range(99)]))
    full_disk(lambda: Sheet(path, ["a", "fun"]).append("2,\n" * 99))
    assert (path.read_text(), list(tmp_path.iterdir())) == ("a,fun\n1,2\n", [path])


def test_a_replaced_output_stays_private(tmp_path):
    (path := tmp_path / "runs.csv").touch(0o600)
    write_table(path, ["a"], [[1]])
    assert (stat.S_IMODE(path.stat().st_mode), path.read_text()) == (0o600, "a\n1\n")


def test_a_sheet_stays_the_same_file(tmp_path):
    (path := tmp_path / "runs.csv").write_text("a,fun\n1,2\n")
    (link := tmp_path / "shared.csv").hardlink_to(path)
    Sheet(path, ["a", "fun"]).append("2,\n")
    assert link.read_text() == "a,fun\n1,2\n2,\n"


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_fit_comes_out_though_its_intervals_are_interrupted(flags, cli, tmp_path):
    (tmp_path / "model.py").write_text(
        "calls = []\ndef residuals(rate):\n    calls.append(rate)\n"
        "    if len(calls) > 40:\n        raise KeyboardInterrupt\n"
        "    return [rate - 1, rate - 2, rate**2 - 2]\n"
    )
    (tmp_path / "p.toml").write_text('objective = "model.py:residuals"\n[variables]\nrate = [0, 9]')
    out, _ = cli("fit", "p.toml", "--budget=40", "--intervals", "--csv=fit.csv", *flags, code=130)
    assert "1.43" in out and "1.43" in (tmp_path / "fit.csv").read_text()


@pytest.mark.parametrize("arguments", [f'"--key={KEY}"', f'"--key", "{KEY}"', f'"a:{KEY}@b"'])
def test_a_key_on_a_command_line_is_stored_nowhere(arguments, cli, tmp_path):
    (tmp_path / "solve.sh").write_text('case $1 in 4*) echo "bad: $@" >&2; exit 1;; esac; echo $1')
    (tmp_path / "p.toml").write_text(
        f'command = ["sh", "solve.sh", "{{x}}", {arguments}]\nx0 = [4]\nkeep = "failed"\n'
        "[variables]\nx = [-5, 5]\n"
    )
    out, _ = cli("minimize", "p.toml", "--budget=5", "--on-error=skip", "--journal=run.jsonl")
    cli("report", "run.jsonl", "--html=run.html", "--csv=run.csv")
    assert "bad: 4.0" in out and KEY not in out
    for path in [*tmp_path.glob("run.*"), *tmp_path.glob("p.runs/*/evaluation.json")]:
        assert KEY not in path.read_text()
    assert {stat.S_IMODE(one.stat().st_mode) for one in tmp_path.glob("p.runs/*")} == {0o700}
