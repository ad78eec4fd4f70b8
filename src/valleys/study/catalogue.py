"""Studies by name: the paper's three, or one described in TOML."""

import dataclasses
from pathlib import Path
from typing import Any

from valleys._checks import unknown
from valleys.files.settings import NUMBER, SettingsFile
from valleys.methods import KbpLafCmaes
from valleys.methods.method import Method
from valleys.methods.registry import resolve
from valleys.study.plan import (
    FACTORS,
    PAPER_METHOD,
    SUITE_SIZES,
    Contender,
    Study,
    contender_named,
    parse_list,
)

_COMPARATORS = "restart-cma-es", "ipop-cma-es", "laf-cma-es", "ebo-with-cmar", "spsrdemms"
_ORTHOGONAL_ARRAY = "111 122 133 144 212 221 234 243 313 324 331 342 414 423 432 441"


def _by_name(*names: str) -> dict[str, Contender]:
    return {name: resolve(name) for name in names}


def load_study(name: str) -> Study:
    """Return one of the paper's studies by its name, or that of a TOML file."""
    if name == "paper":
        return Study(name, _by_name(PAPER_METHOD, *_COMPARATORS, "auto"))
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
        methods |= _by_name("restart-cma-es", "laf-cma-es", "laf")
        return Study(name, methods, functions=(11, 14, 17, 22))
    if not (name.casefold().endswith(".toml") or Path(name).is_file()):
        raise ValueError(unknown("study", name, ["paper", "parameters", "ablation", "FILE.toml"]))
    return _from_file(SettingsFile(Path(name)))


def _from_file(file: SettingsFile) -> Study:
    """Read a study file."""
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
    """Return the method that one entry under `[methods]` describes."""
    settings = dict(entry) if isinstance(entry, dict) else {"method": entry}
    name = settings.pop(next((key for key in settings if key.casefold() == "method"), ""), label)
    try:
        contender = contender_named(str(name).strip(), file.path.parent)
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
