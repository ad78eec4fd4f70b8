"""Names the code that made a stored result, so that a stale one cannot pass for current."""

import contextlib
import hashlib
import io
import os
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

import valleys

RELEASED = "b2b0d4c"
# What can change a run's result. Docs, the command and the study cannot.
_DECISIVE = "engine", "kernels", "methods", "search", "fitting"
FITTING, OPTIMA = "fitting", "optima"  # folders that only `fit` and `find_optima` depend on


def current(*also: str) -> str:
    package, digest = Path(valleys.__file__).parent, hashlib.sha256()
    for folder in _DECISIVE:
        for path in sorted((package / folder).rglob("*.py")):
            if path.parent.name not in {FITTING, OPTIMA} - set(also):
                digest.update(path.read_bytes())
    return f"source-{digest.hexdigest()[:10]}"


@contextlib.contextmanager
def released_environment() -> Iterator[dict[str, str]]:
    """The variables with which a new process imports the released source."""
    command = ["git", "archive", RELEASED, "src"]
    archive = subprocess.check_output(command, cwd=Path(__file__).parents[1])
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield os.environ | {"PYTHONPATH": f"{folder}/src"}
