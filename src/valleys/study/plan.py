"""What a study consists of: the paper's three, or one described in TOML."""

import dataclasses
import hashlib
import itertools
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from valleys._checks import optional_module, unknown, whole_number
from valleys.files.functions import UserFunction
from valleys.files.settings import NUMBER, SettingsFile
from valleys.methods import KbpLafCmaes
from valleys.methods._base import Method
from valleys.methods._registry import resolve
from valleys.suites._cec2013 import DIMENSIONS

Contender = Method | UserFunction
PAPER_METHOD = "kbp-laf-cmaes"
SUITE_SIZES = {"cec2013": 28, "bbob": 24}
FACTORS = {
    "main_evals": (0.3, 0.5, 0.7, 0.9),
    "pert_fac": (0.5, 1.0, 1.5, 2.0),
    "pop_fac": (0.1, 0.25, 0.5, 0.75),
}
_ORTHOGONAL_ARRAY = "111 122 133 144 212 221 234 243 313 324 331 342 414 423 432 441"
_MOST_RUNS, _LARGEST_LIST = 10_000, 2000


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
        """What all the runs in one folder must share."""
        return {"suite": self.suite, "evals_per_dim": self.evals_per_dim, "seed": self.seed}

    def definition(self, label: str) -> dict[str, Any]:
        method = self.methods[label]
        if isinstance(method, Method):
            return method.describe()
        return {"name": method._journal_label, "source": method.digest}

    def tasks(self) -> Iterator[Task]:
        """Run by run, so that an unfinished study is a smaller complete one."""
        grid = itertools.product(range(self.runs), self.dims, self.functions, self.methods)
        return (Task(method, function, dim, run) for run, dim, function, method in grid)

    def seed_of(self, task: Task) -> int:
        definition = {**self.definition(task.method), "source": None}
        what = json.dumps([self.protocol(), definition, *task[1:]], sort_keys=True)
        return int.from_bytes(hashlib.sha256(what.encode()).digest()[:4]) >> 1

    def narrowed(
        self, dims: str | None, functions: str | None, methods: str | None, runs: int | None
    ) -> "Study":
        """The study with the command's flags applied."""
        chosen = self.methods
        if methods is not None:
            labels = [label.strip() for label in methods.split(",") if label.strip()]
            chosen = {label: self.methods.get(label) or _named(label, Path()) for label in labels}
        return dataclasses.replace(
            self,
            methods=chosen,
            dims=self.dims if dims is None else parse_list("dims", dims),
            functions=self.functions if functions is None else parse_list("functions", functions),
            runs=self.runs if runs is None else runs,
        )


def parse_list(name: str, given: str | int | list[Any]) -> tuple[int, ...]:
    """Whole numbers from text such as "1-5,8", or from a list."""
    numbers: list[int] = []
    for part in map(str, given) if isinstance(given, list) else str(given).split(","):
        first, dash, last = (piece.strip() for piece in part.partition("-"))
        last = last if dash else first
        digits = first.isdecimal() and last.isdecimal()
        if not (digits and int(first) <= int(last) <= _LARGEST_LIST):
            raise ValueError(f"{name}={given!r} is not a list of numbers; write it like 1-5,8")
        numbers += range(int(first), int(last) + 1)
    return tuple(dict.fromkeys(numbers))


def _named(name: str, folder: Path) -> Contender:
    return UserFunction(name, folder) if ":" in name else resolve(name)


def _by_name(*names: str) -> dict[str, Contender]:
    return {name: resolve(name) for name in names}


def load_study(name: str) -> Study:
    if name == "paper":
        others = "cma-es", "ipop-cma-es", "laf-cma-es", "ebo-with-cmar", "spsrdemms", "auto"
        return Study(name, _by_name(PAPER_METHOD, *others))
    if name == "parameters":
        rows: dict[str, Contender] = {}
        for row in _ORTHOGONAL_ARRAY.split():
            levels: Any = {f: FACTORS[f][int(k) - 1] for f, k in zip(FACTORS, row, strict=True)}
            rows[f"levels-{row}"] = KbpLafCmaes(**levels)
        return Study(name, rows, runs=10)
    if name == "ablation":
        methods = _by_name(PAPER_METHOD)
        methods["without-kbp"] = KbpLafCmaes(kbp=False)
        methods["without-lr"] = KbpLafCmaes(lr=False)
        methods["without-pr"] = KbpLafCmaes(pr=False)
        methods |= _by_name("cma-es", "laf-cma-es", "laf")
        return Study(name, methods, functions=(11, 14, 17, 22))
    if not (name.casefold().endswith(".toml") or Path(name).is_file()):
        raise ValueError(unknown("study", name, ["paper", "parameters", "ablation", "FILE.toml"]))
    return _from_file(SettingsFile(Path(name)))


def _from_file(file: SettingsFile) -> Study:
    listed = (list, str, int)
    schema: Any = {"name": (str,), "suite": (str,), "dims": listed, "functions": listed}
    schema |= {"runs": NUMBER, "evals_per_dim": NUMBER, "seed": (int,), "methods": (list, dict)}
    fields = file.fields(file.content, schema)
    given = fields.pop("methods", [])
    entries = given if isinstance(given, dict) else {str(name).strip(): name for name in given}
    methods = {label: _contender(file, label, entry) for label, entry in entries.items()}
    suite = fields["suite"] = fields.get("suite", "cec2013").strip().casefold()
    fields.setdefault("name", file.path.stem)
    try:
        fields["dims"] = parse_list("dims", fields.get("dims", 10))
        everything = f"1-{SUITE_SIZES.get(suite, 1)}"
        fields["functions"] = parse_list("functions", fields.get("functions", everything))
        return Study(methods=methods, **fields)
    except (TypeError, ValueError) as error:
        key = str(error).removeprefix("unknown ").replace("=", " ").split()[0]
        raise file.error(key, error) from None


def _contender(file: SettingsFile, label: str, entry: Any) -> Contender:
    settings = dict(entry) if isinstance(entry, dict) else {"method": entry}
    name = settings.pop(next((key for key in settings if key.casefold() == "method"), ""), label)
    try:
        contender = _named(str(name).strip(), file.path.parent)
    except ValueError as error:
        raise file.error(label, error) from None
    known = dataclasses.asdict(contender) if isinstance(contender, Method) else {}
    schema = {key: (bool,) if isinstance(v, bool) else NUMBER for key, v in known.items()}
    if not (settings := file.fields(settings, schema)) or not isinstance(contender, Method):
        return contender
    try:
        return dataclasses.replace(contender, **settings)
    except ValueError as error:
        raise file.error(label, error) from None
