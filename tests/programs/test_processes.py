"""No program outlives its run."""

import sys

import psutil
import pytest

from valleys.programs.command import Command, CommandError
from valleys.programs.processes import find_program


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("on_dask", [False, True])
def test_a_run_that_is_ended_ends_its_programs(cli, tmp_path, wait_until, request, on_dask):
    (tmp_path / "sim.sh").write_text("sleep 0.5; echo $$ > pid$$; mv pid$$ pid; exec sleep 600\n")
    (tmp_path / "p.toml").write_text('command = ["sh", "sim.sh", "{x}"]\nvariables.x = [0, 1]')
    flags = []
    if on_dask:
        request.getfixturevalue("cluster").write_scheduler_file(str(tmp_path / "dask.json"))
        flags = ["--scheduler", "dask.json"]
    with cli.start("minimize", "p.toml", *flags) as run:
        wait_until((tmp_path / "pid").exists)
        run.terminate() if on_dask else run.kill()
    wait_until(lambda: is_gone(int((tmp_path / "pid").read_text())))


def test_a_path_gets_its_ending_on_windows(tmp_path, monkeypatch):
    (tmp_path / "solver.EXE").touch(0o755)
    assert find_program(tmp_path / "solver") is None
    monkeypatch.setattr("valleys.programs.processes.sys", type(sys)("sys"))
    monkeypatch.setattr("valleys.programs.processes.sys.platform", "win32", raising=False)
    assert find_program(tmp_path / "solver") == str(tmp_path / "solver.EXE")


def command(script, folder, timeout=None):
    (folder / "run.sh").write_text(script)
    return Command(["sh", "run.sh", "{x}"], folder, ["x"], timeout)


@pytest.mark.parametrize("wrapper", ["timeout 600", "setsid", "timeout 600 setsid"])
def test_a_timeout_reaches_other_groups_and_sessions(wrapper, tmp_path, wait_until):
    script = f"{wrapper} sh -c 'echo $$ > pid; exec sleep 600'; echo 1"
    with pytest.raises(CommandError, match="timeout"):
        command(script, tmp_path, timeout=1)(x=0)
    wait_until(lambda: is_gone(int((tmp_path / "pid").read_text())))


@pytest.mark.parametrize("stream", ["", ">&2"])
def test_endless_output_ends_the_evaluation(stream, tmp_path, monkeypatch):
    monkeypatch.setattr("valleys.programs.processes.LARGEST_OUTPUT", 1 << 20)
    with pytest.raises(CommandError, match="more output than the limit of 1 MB"):
        command(f"yes retrying {stream}", tmp_path)(x=0)


def test_a_variable_that_the_program_never_gets_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"write \{rate\}"):
        Command(["echo", "rate", "{size}"], tmp_path, ["rate", "size"], None)
