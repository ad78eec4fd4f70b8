"""PROBLEM, as the command takes it: a benchmark, a Python function, or a TOML file."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from valleys._checks import real_number, whole_number
from valleys.cli.programs import PROGRAM_KEYS, load_program
from valleys.files.functions import UserFunction
from valleys.files.numbers import parse_range
from valleys.files.settings import NUMBER, Schema, SettingsFile
from valleys.methods._registry import resolve
from valleys.problem.points import as_points
from valleys.problem.space import Space
from valleys.problem.variables import MAX_DIMENSION, Choice, Integer, Log, Real
from valleys.suites import cec2013

_PROBLEM: Schema = {
    "command": (list,),
    "objective": (str,),
    "constraints": (list,),
    "variables": (dict,),
    "templates": (list,),
    "outputs": (dict,),
    "keep": (str,),
    "x0": (dict, list),
    "timeout": NUMBER,
    "budget": NUMBER,
    "time_limit": NUMBER,
    "target": NUMBER,
    "method": (str,),
    "seed": (int,),
    "workers": (int,),
    "batch_size": (int,),
    "journal": (str,),
    "on_error": (str,),
    "maximize": (bool,),
    "noisy": (bool,),
    "asynchronous": (bool,),
    "vectorized": (bool,),
}
_VARIABLE: Schema = {"low": NUMBER, "high": NUMBER, "log": (bool,), "integer": (bool,)}
_CHOICE: Schema = {"choice": (list,), "ordered": (bool,)}
_CHECKS: dict[str, Callable[[Any], Any]] = {
    "budget": lambda value: whole_number("budget", value, 1),
    "timeout": lambda value: real_number("timeout", value, 0),
    "time_limit": lambda value: real_number("time_limit", value, 0),
    "method": lambda value: resolve(value.strip()).name,
}


@dataclass
class Problem:
    fun: Callable[..., Any]
    bounds: Any
    options: dict[str, Any] = field(default_factory=dict)


def load_problem(name: str, bounds: str | None, dim: int | None) -> Problem:
    if name.casefold().endswith(".toml") or (Path(name).is_file() and not name.endswith(".py")):
        if bounds is not None or dim is not None:
            raise ValueError(f"{name} lists its own variables; leave out --bounds and --dim")
        return _from_file(SettingsFile(Path(name)))
    if benchmark := re.fullmatch(r"cec2013:f?(\d+)", name, re.IGNORECASE):
        if dim is None:
            raise ValueError(f"{name} needs a dimension; add --dim 10, for example")
        problem = cec2013(int(benchmark[1]), dim)
        box = problem.bounds if bounds is None else _parse_bounds(bounds, dim)
        return Problem(problem, box, {"vectorized": True})
    if ":" not in name:
        raise ValueError(
            f"PROBLEM={name!r} is not understood; give cec2013:12, model.py:loss,"
            " package.module:loss or a TOML file"
        )
    if bounds is None:
        raise ValueError(f"{name} needs a box; add --bounds=-5:5 --dim 10 or --bounds=0:1,10:200")
    return Problem(UserFunction(name, Path()), _parse_bounds(bounds, dim))


def _parse_bounds(text: str, dim: int | None) -> list[tuple[float, float] | None]:
    pairs = [parse_range(pair) for pair in text.split(",")]
    if None in pairs:
        raise ValueError(f"--bounds={text} is not understood; write it like -5:5 or 0:1,10:200")
    if dim is not None and len(pairs) not in (1, whole_number("--dim", dim, 1, MAX_DIMENSION)):
        raise ValueError(f"--bounds has {len(pairs)} ranges but --dim is {dim}; give 1 or {dim}")
    return pairs * (dim or 1) if len(pairs) == 1 else pairs


def _from_file(file: SettingsFile) -> Problem:
    options, folder = file.fields(file.content, _PROBLEM), file.path.parent

    at = file.built
    for key in _CHECKS.keys() & options.keys():
        options[key] = at(key, _CHECKS[key], options[key])
    variables = {name: _variable(file, name, v) for name, v in options.pop("variables", {}).items()}
    if not variables:
        raise file.error(
            "variables", "no variables; under [variables], add x = {low = 0, high = 1}"
        )
    for name, variable in variables.items():
        at(name, Space, {name: variable})
    if ("command" in options) == ("objective" in options):
        raise file.error("command", 'give either command = ["./run", ...] or objective = "f.py:f"')
    if "command" in options:
        if options.get("vectorized"):
            raise file.error("vectorized", "a command takes one point; remove vectorized")
        fun: Callable[..., Any] = load_program(file, options, variables)
    elif misplaced := [key for key in PROGRAM_KEYS if key in options]:
        raise file.error(misplaced[0], f"{misplaced[0]} applies to a command only; remove it")
    else:
        fun = at("objective", UserFunction, options.pop("objective"), folder)
    options["constraints"] = [
        at("constraints", UserFunction, str(name), folder)
        for name in options.get("constraints", [])
    ]
    if "x0" in options:
        options["x0"] = at("x0", _start, options["x0"], variables)
    if "journal" in options:
        options["journal"] = folder / options["journal"]
    return Problem(fun, variables, options)


def _start(given: Any, variables: dict[str, Real]) -> dict[str, Any]:
    if isinstance(given, list):
        if len(given) != len(variables):
            raise ValueError(
                f"x0 has {len(given)} values; give one for each of {', '.join(variables)}"
            )
        given = dict(zip(variables, given, strict=True))
    as_points(Space(variables), "x0", given)
    return dict(given)


def _variable(file: SettingsFile, name: str, entry: Any) -> Real:
    if isinstance(entry, list) and len(entry) == 2:
        entry = {"low": entry[0], "high": entry[1]}
    if not isinstance(entry, dict):
        hint = "move it above [variables]" if name.casefold() in _PROBLEM else "give low and high"
        raise file.error(name, f"{name} = {entry!r} is not a variable; {hint}")
    if any(key.strip().casefold() == "choice" for key in entry):
        return _choice(file, name, file.fields(entry, _CHOICE))
    fields = file.fields(entry, {**_VARIABLE} | {"choice": (list,)})
    if not {"low", "high"} <= fields.keys():
        raise file.error(name, f"{name} lacks an end; give both low and high")
    if fields.get("integer"):
        return Integer(fields["low"], fields["high"], fields.get("log", False))
    return (Log if fields.get("log") else Real)(fields["low"], fields["high"])


def _choice(file: SettingsFile, name: str, fields: dict[str, Any]) -> Choice:
    if not all(isinstance(option, str | int | float) for option in fields["choice"]):
        raise file.error(name, f"{name} has an option that is neither text nor a number")
    try:
        return Choice(fields["choice"], fields.get("ordered", False))
    except ValueError as error:
        raise file.error(name, error) from None
