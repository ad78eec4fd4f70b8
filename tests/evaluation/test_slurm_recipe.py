"""The manual's batch script, with a stand-in for `srun` that starts one worker here."""

import asyncio
import contextlib
import json
import os
import re
import shutil
import signal
import ssl
import subprocess
from pathlib import Path

import pytest
from distributed.comm import connect

PAGE = Path(__file__).parents[2] / "docs" / "how-to" / "workers.md"
MODEL = """import os, time
def loss(x):
    open("started", "w").close()
    while not os.path.exists("go"):
        time.sleep(0.05)
    return x * x
"""


async def is_let_in(address, context):
    try:
        connection = await connect(address, timeout=2, ssl_context=context)
    except (OSError, TimeoutError):
        return False
    await connection.close()
    return True


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_it_runs_and_lets_no_stranger_in(tmp_path, wait_until):
    (script,) = re.findall(r"```bash\n(#!/bin/bash.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
    local = 'srun() { "$@"; }\ndask() { command dask "$@" --host 127.0.0.1; }\n'
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "problem.toml").write_text(
        'objective = "model.py:loss"\nbudget = 5\nvariables.x = [0, 1]'
    )
    job = subprocess.Popen(["bash", "-c", local + script], cwd=tmp_path, start_new_session=True)
    try:
        wait_until((tmp_path / "started").exists)
        (private,) = tmp_path.glob(".dask-*")
        assert private.stat().st_mode & 0o077 == 0
        address = json.loads((private / "scheduler.json").read_text())["address"]
        assert address.startswith("tls://127.0.0.1:")
        without_a_key = ssl.create_default_context(cafile=private / "cert.pem")
        without_a_key.check_hostname = False
        with_the_key = ssl.create_default_context(cafile=private / "cert.pem")
        with_the_key.check_hostname = False
        with_the_key.load_cert_chain(private / "cert.pem", private / "key.pem")
        assert asyncio.run(is_let_in(address, with_the_key))
        assert not asyncio.run(is_let_in(address, without_a_key))
        assert not asyncio.run(is_let_in(address.replace("tls", "tcp"), None))
        (tmp_path / "go").touch()
        assert job.wait(120) == 0
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(job.pid, signal.SIGKILL)
        job.wait()
    assert (tmp_path / "run.jsonl").read_text().count('\n{"x"') == 5
