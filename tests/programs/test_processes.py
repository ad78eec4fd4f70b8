"""No program outlives its run."""

import sys

import psutil
import pytest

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
