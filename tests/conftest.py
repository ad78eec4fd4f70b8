import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

# Child processes import the tests' helper modules too.
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")])
)
# An example's `python3` is this one, and not a slow shim.
os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["warm_command"])


def _heed_ctrl_c():
    """A test run that was started in the background would pass on its deafness to SIGINT."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)


class CommandLine:
    """Runs `valleys` as a real process, in the test's own folder."""

    def __init__(self, folder):
        self.folder = folder

    def start(self, *arguments):
        command = [sys.executable, "-m", "valleys", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(command, cwd=self.folder, preexec_fn=_heed_ctrl_c, **pipes)

    def __call__(self, *arguments, code=0):
        """Forked from a process that has done the imports, which take most of a short run."""
        from warm_command import run

        with tempfile.TemporaryDirectory() as logs:
            streams = Path(logs, "out"), Path(logs, "err")
            details = [*map(str, arguments)], self.folder, dict(os.environ), streams
            (process := _FORKS.Process(target=run, args=details)).start()
            process.join(300)
            process.kill()
            out, err = (stream.read_text() for stream in streams)
        assert process.exitcode == code, err
        return out, err

    def cold(self, *arguments, code=0):
        """From the interpreter's start to its exit."""
        process = self.start(*arguments)
        out, err = process.communicate(timeout=300)
        assert process.returncode == code, err
        return out, err


@pytest.fixture
def cli(tmp_path):
    return CommandLine(tmp_path)


@pytest.fixture
def wait_until():
    def wait(condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.005)

    return wait


@pytest.fixture
def cluster():
    """A client of a real scheduler and two worker processes, on the loopback address."""
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as local, Client(local) as client:
        yield client


# What `--quick` runs, less the tests that start the command or a cluster.
QUICK = (
    *("files/", "problem/", "search/", "suites/", "engine/test_options", "methods/test_moves"),
    *("contracts/test_behaviour", "contracts/test_input", "contracts/test_one_judge"),
    *("fitting/test_data", "fitting/test_fit_search", "fitting/test_fit_groups"),
    *("programs/test_outputs", "journal/test_report", "docs/test_help"),
)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="only the set for the edit loop")


def pytest_collection_modifyitems(config, items):
    def is_quick(item):
        starts_processes = {"cli", "cluster"} & set(item.fixturenames)
        return item.nodeid.removeprefix("tests/").startswith(QUICK) and not starts_processes

    if config.getoption("--quick"):
        config.hook.pytest_deselected(items=[item for item in items if not is_quick(item)])
        items[:] = filter(is_quick, items)
