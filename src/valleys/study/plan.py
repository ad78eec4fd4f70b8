"""What a study consists of, and the runs that follow from it."""

import dataclasses
import hashlib
import itertools
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from valleys._checks import optional_module, unknown, whole_number
from valleys.files.functions import UserFunction, source_digest
from valleys.methods.method import Method
from valleys.methods.registry import resolve
from valleys.problem.dependencies import source_files
from valleys.study.revisions import with_revision
from valleys.suites._cec2013 import DIMENSIONS

Contender = Method | UserFunction
PAPER_METHOD = "kbp-laf-cmaes"
SUITE_SIZES = {"cec2013": 28, "bbob": 24}
FACTORS = {
    "main_evals": (0.3, 0.5, 0.7, 0.9),
    "pert_fac": (0.5, 1.0, 1.5, 2.0),
    "pop_fac": (0.1, 0.25, 0.5, 0.75),
}
_MOST_RUNS = 10_000
_LARGEST_LIST = 2000


class Task(NamedTuple):
    method: str
    function: int
    dim: int
    run: int


@dataclass(frozen=True)
class Study:
    name: str
    methods: dict[str, Contender]
    suite: str = "cec2013"
    dims: tuple[int, ...] = (30, 50, 100)
    functions: tuple[int, ...] = tuple(range(1, 29))
    runs: int = 51
    evals_per_dim: int = 10_000
    seed: int = 0

    def __post_init__(self) -> None:
        if self.suite not in SUITE_SIZES:
            raise ValueError(unknown("suite", self.suite, SUITE_SIZES))
        if self.suite == "bbob":
            optional_module("ioh", "bbob")
        for part in ("methods", "dims", "functions"):
            if not getattr(self, part):
                raise ValueError(f"{part} is empty; give at least one")
        for function in self.functions:
            whole_number("functions", function, 1, SUITE_SIZES[self.suite])
        for dim in self.dims:
            whole_number("dims", dim, 2, _LARGEST_LIST)
            if self.suite == "cec2013" and dim not in DIMENSIONS:
                raise ValueError(f"dims={dim} has no CEC2013 data; choose from {DIMENSIONS}")
        object.__setattr__(self, "runs", whole_number("runs", self.runs, 1, _MOST_RUNS))
        budget = whole_number("evals_per_dim", self.evals_per_dim, 1)
        object.__setattr__(self, "evals_per_dim", budget)

    def protocol(self) -> dict[str, Any]:
        """Return what all the runs in one folder must share."""
        return {"suite": self.suite, "evals_per_dim": self.evals_per_dim, "seed": self.seed}

    def definition(self, label: str) -> dict[str, Any]:
        method = self.methods[label]
        if isinstance(method, Method):
            return with_revision(method.describe(), method.revision)
        return {"name": method.label, "source": method.digest, "modules": _modules_digest(method)}

    def tasks(self) -> Iterator[Task]:
        """Run by run, so that an unfinished study is a smaller complete one."""
        grid = itertools.product(range(self.runs), self.dims, self.functions, self.methods)
        return (Task(method, function, dim, run) for run, dim, function, method in grid)

    def seed_of(self, task: Task) -> int:
        method = self.methods[task.method]
        named = (
            self.definition(task.method) if isinstance(method, Method) else {"name": method.label}
        )
        definition = {**named, "source": None}
        what = json.dumps([self.protocol(), definition, *task[1:]], sort_keys=True)
        return int.from_bytes(hashlib.sha256(what.encode()).digest()[:4]) >> 1

    def narrowed(
        self, dims: str | None, functions: str | None, methods: str | None, runs: int | None
    ) -> "Study":
        """Return the study with the command's flags applied."""
        chosen = self.methods
        if methods is not None:
            labels = [label.strip() for label in methods.split(",") if label.strip()]
            chosen = {
                label: self.methods.get(label) or contender_named(label, Path()) for label in labels
            }
        return dataclasses.replace(
            self,
            methods=chosen,
            dims=self.dims if dims is None else parse_list("dims", dims),
            functions=self.functions if functions is None else parse_list("functions", functions),
            runs=self.runs if runs is None else runs,
        )


def _modules_digest(function: UserFunction) -> str:
    """Digest the function's module, and those of the user's other modules that it calls into."""
    files = source_files(function) | ({function.file} if function.file else set())
    digests = sorted(source_digest(path.read_bytes()) for path in files)
    return source_digest("".join(digests).encode())


def parse_list(name: str, given: str | int | list[Any]) -> tuple[int, ...]:
    """Return whole numbers from text such as "1-5,8", or from a list."""
    numbers: list[int] = []
    for part in map(str, given) if isinstance(given, list) else str(given).split(","):
        first, dash, last = (piece.strip() for piece in part.partition("-"))
        last = last if dash else first
        digits = first.isdecimal() and last.isdecimal()
        if not (digits and int(first) <= int(last) <= _LARGEST_LIST):
            raise ValueError(f"{name}={given!r} is not a list of numbers; write it like 1-5,8")
        numbers += range(int(first), int(last) + 1)
    return tuple(dict.fromkeys(numbers))


def contender_named(name: str, folder: Path) -> Contender:
    return UserFunction(name, folder) if ":" in name else resolve(name)
