"""PROBLEM, as the command takes it: a benchmark, a Python function, or a TOML file."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from valleys._checks import whole_number
from valleys.cli.programs import PROGRAM_KEYS, load_program, read_outputs
from valleys.cli.variables import on_steps, read_variables
from valleys.engine.options import TOML_SCHEMA, Options
from valleys.files.functions import UserFunction
from valleys.files.numbers import parse_range
from valleys.files.settings import Schema, SettingsFile
from valleys.problem.points import as_points
from valleys.problem.space import Space
from valleys.problem.variables import MAX_DIMENSION, Array, Choice, Real
from valleys.programs.outputs import Output
from valleys.suites import cec2013

_PROBLEM: Schema = {
    "command": (list,),
    "objective": (str,),
    "variables": (dict,),
    "templates": (list,),
    "outputs": (dict,),
    "keep": (str,),
    **TOML_SCHEMA,
}


@dataclass
class LoadedProblem:
    fun: Callable[..., Any]
    bounds: Any
    options: dict[str, Any] = field(default_factory=dict)


@dataclass
class Campaign:
    """`variables` and `steps` go by the columns of the sheet, of which an array has several."""

    space: Space
    variables: dict[str, Real]
    steps: dict[str, float]
    outputs: list[Output]
    options: dict[str, Any]

    @property
    def judged(self) -> list[Output]:
        """The value, and then the outputs that have limits."""
        return sorted(
            (one for one in self.outputs if not one.record), key=lambda o: o.is_constraint
        )


def load_problem(name: str, bounds: str | None, dim: int | None) -> LoadedProblem:
    """Load what the command's PROBLEM names, with the box from `--bounds` and `--dim`."""
    if name.casefold().endswith(".toml") or (Path(name).is_file() and not name.endswith(".py")):
        if bounds is not None or dim is not None:
            raise ValueError(f"{name} lists its own variables; leave out --bounds and --dim")
        return from_file(SettingsFile(Path(name)))
    if benchmark := re.fullmatch(r"cec2013:f?(\d+)", name, re.IGNORECASE):
        if dim is None:
            raise ValueError(f"{name} needs a dimension; add --dim 10, for example")
        problem = cec2013(int(benchmark[1]), dim)
        box = problem.bounds if bounds is None else _parse_bounds(bounds, dim)
        return LoadedProblem(problem, box, {"vectorized": True})
    if ":" not in name:
        raise ValueError(
            f"PROBLEM={name!r} is not understood; give cec2013:12, model.py:loss,"
            " package.module:loss or a TOML file"
        )
    if bounds is None:
        raise ValueError(f"{name} needs a box; add --bounds=-5:5 --dim 10 or --bounds=0:1,10:200")
    return LoadedProblem(UserFunction(name, Path()), _parse_bounds(bounds, dim))


def _parse_bounds(text: str, dim: int | None) -> list[tuple[float, float] | None]:
    pairs = [parse_range(pair) for pair in text.split(",")]
    if None in pairs:
        raise ValueError(f"--bounds={text} is not understood; write it like -5:5 or 0:1,10:200")
    if dim is not None and len(pairs) not in (1, whole_number("--dim", dim, 1, MAX_DIMENSION)):
        raise ValueError(f"--bounds has {len(pairs)} ranges but --dim is {dim}; give 1 or {dim}")
    return pairs * (dim or 1) if len(pairs) == 1 else pairs


def _settings(
    file: SettingsFile,
) -> tuple[dict[str, Any], dict[str, Real | Array], dict[str, float]]:
    """Return the checked options, the variables, and the steps of those that have one."""
    options = file.fields(file.content, _PROBLEM)
    folder = file.path.parent
    if "method" in options:
        options["method"] = options["method"].strip().casefold()
    for key in options.keys() & TOML_SCHEMA.keys():
        file.built(key, Options, **{key: options[key]})  # so that an error names its line
    variables, steps = read_variables(file, options.pop("variables", {}), _PROBLEM)
    options["constraints"] = [
        file.built("constraints", UserFunction, str(name), folder)
        for name in options.get("constraints", [])
    ]
    if "journal" in options:
        options["journal"] = folder / options["journal"]
    return options, variables, steps


def from_file(file: SettingsFile, curves: bool = False, sheet: str | None = None) -> LoadedProblem:
    """Load a problem file. With `curves` it is for a fit, whose data may be in a `sheet`."""
    options, variables, steps = _settings(file)
    for name, variable in variables.items():
        if curves and (name in steps or isinstance(variable, Choice)):
            cause = f"a fit follows slopes, which {name} has not; give it a plain range"
            raise file.error(name, cause)
    variables |= {name: on_steps(file, name, variables[name], steps[name]) for name in steps}
    if ("command" in options) == ("objective" in options):
        raise file.error("command", 'give either command = ["./run", ...] or objective = "f.py:f"')
    if "command" in options:
        if options.get("vectorized"):
            raise file.error("vectorized", "a command takes one point; remove vectorized")
        fun: Callable[..., Any] = load_program(file, options, variables, curves, sheet)
    elif misplaced := [key for key in PROGRAM_KEYS if key in options]:
        raise file.error(misplaced[0], f"{misplaced[0]} applies to a command only; remove it")
    else:
        fun = file.built("objective", UserFunction, options.pop("objective"), file.path.parent)
    if "x0" in options:
        options["x0"] = file.built("x0", _start, options["x0"], variables)
    return LoadedProblem(fun, variables, options)


def load_campaign(path: Path) -> Campaign:
    """Load a problem file for `suggest`, which needs no command."""
    options, variables, steps = _settings(file := SettingsFile(path))
    outputs = read_outputs(file, options["outputs"]) if "outputs" in options else [Output("fun")]
    for output in outputs:
        if output.name in variables:
            raise file.error(
                "outputs",
                f"{output.name} names a variable and a result; rename one",
            )
        if output.low is not None and output.low == output.high:
            raise file.error(
                output.name, f"no experiment gives {output.name} exactly; give a range"
            )
    if "x0" in options:
        options["x0"] = file.built("x0", _start, options["x0"], variables)
    space = Space(variables)
    columns = dict(zip(space.labels, space.variables, strict=True))
    for name, place in space.naming.places.items():
        if name in steps:
            steps |= dict.fromkeys(space.labels[place], steps[name])
    return Campaign(space, columns, steps, outputs, options)


def _start(given: Any, variables: dict[str, Real | Array]) -> dict[str, Any]:
    """Check a problem file's `x0`, and return it by name."""
    if isinstance(given, list):
        if len(given) != len(variables):
            raise ValueError(
                f"x0 has {len(given)} values; give one for each of {', '.join(variables)}"
            )
        given = dict(zip(variables, given, strict=True))
    as_points(Space(variables), "x0", given)
    return dict(given)
