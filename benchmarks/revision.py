"""Names the search that made a stored result, so that a stale one cannot pass for current.

A key is a digest of a method's name, revision and settings. The settings include the numeric
constants of the packages that it is built from, so retuning moves the key by itself. After any
other change to what a search does, raise its `revision`. Keys are the same on every machine.
"""

import ast
import contextlib
import functools
import hashlib
import io
import os
import pkgutil
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from stored import RESULTS

import valleys

RELEASED = "993c4f0"
SOURCE = Path(valleys.__file__).parent

# Each search: its methods, and the packages that hold its constants. The methods are named and not
# imported, since the released source, which has other paths, imports this module too.
_SEARCHES = {
    "auto": (["methods:Auto"], ["methods/auto", "search"]),
    "paper": (["methods:CmaEs", "methods:KbpLafCmaes"], ["methods/paper", "search/cma"]),
    "noisy": (["methods.noisy.method:Noisy"], ["methods/noisy", "search/cma", "search/models"]),
    "optima": (
        ["methods.optima.method:Niching"],
        ["methods/optima", "search/cma", "search/local", "search/hopping"],
    ),
    "fit": (["fitting.solver.method:LeastSquares"], ["fitting/solver", "fitting/local"]),
    "errors": ([], ["fitting/inference"]),
    "campaign": ([], ["campaign", "search/models"]),
}
# The searches that each folder of results measures, where that is not `auto` alone.
_MEASURED = {
    "campaigns": ["campaign"],
    "error_bars": ["errors"],
    "fits": ["fit"],
    "likelihoods": ["auto", "fit"],
    "minima": ["optima"],
    "niching": ["optima"],
    "noise": ["noisy"],
    "outlook": ["optima"],
    "quick": ["auto", "optima"],
    "speed": ["auto", "paper"],
}


@functools.cache
def constants(package: Path) -> list[float]:
    """Return the numbers that a package's modules assign at their top level, in order of size."""
    modules = (ast.parse(path.read_text("utf-8")) for path in package.rglob("*.py"))
    assignments = (node for tree in modules for node in tree.body if isinstance(node, ast.Assign))
    return sorted(
        float(node.value)
        for assignment in assignments
        for node in ast.walk(assignment.value)
        if isinstance(node, ast.Constant) and type(node.value) in (int, float)
    )


def current(folder: str) -> str:
    """Return the key of the searches that a folder of results measures."""
    described = []
    for search in _MEASURED.get(Path(folder).parts[0], ["auto"]):
        methods, packages = _SEARCHES[search]
        for method in (pkgutil.resolve_name(f"valleys.{name}") for name in methods):
            defaults = {name: getattr(method, name, None) for name in method.__dataclass_fields__}
            settings = {name: one for name, one in defaults.items() if isinstance(one, int | float)}
            described.append((method.name, sorted(settings.items())))
        described += [constants(SOURCE / package) for package in packages]
    return hashlib.sha256(repr(described).encode()).hexdigest()[:10]


def own_path(folder: str, name: str) -> Path:
    """Return where our own runs go, if they are made now."""
    return RESULTS / folder / f"{name}@{current(folder)}.csv"


@contextlib.contextmanager
def released_environment() -> Iterator[dict[str, str]]:
    """The variables with which a new process imports the released source."""
    command = ["git", "archive", RELEASED, "src"]
    archive = subprocess.check_output(command, cwd=Path(__file__).parents[1])
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield os.environ | {"PYTHONPATH": f"{folder}/src"}
