"""The keys of a problem file that describe an external program."""

from pathlib import Path
from typing import Any

from valleys.files.settings import NUMBER, Schema, SettingsFile
from valleys.files.tables import TableFile
from valleys.problem.space import Space
from valleys.problem.variables import Array, Choice, Integer, Real
from valleys.programs.command import Command
from valleys.programs.keeping import Keeper
from valleys.programs.measurements import read_measurements
from valleys.programs.outputs import Output
from valleys.programs.templates import Templates

PROGRAM_KEYS = "templates", "outputs", "keep"
_A_CURVE = 'volts = { file = "out.txt", column = 2, along = 1, data = "measured.csv" }'
_OUTPUT: Schema = {
    "file": (str,),
    "after": (str,),
    "column": (int,),
    "key": (str,),
    "low": NUMBER,
    "high": NUMBER,
    "record": (bool,),
    "data": (str,),
    "sheet": (str,),
    "along": (int,),
    "unit": (str,),
}


def load_program(
    file: SettingsFile,
    options: dict[str, Any],
    variables: dict[str, Real | Array],
    curves: bool,
    sheet: str | None,
) -> Command:
    """Build the command that a problem file describes, taking its keys out of `options`."""
    folder = file.path.parent
    space = Space(variables)
    examples = dict(zip(space.labels, map(_examples, space.variables), strict=True))
    for name, place in space.naming.places.items():
        examples[name] = _examples(space.variables[place.start])
    templates = None
    keeper = None
    outputs = (
        read_outputs(file, options.pop("outputs"), curves, sheet) if "outputs" in options else []
    )
    if curves and not outputs:
        raise file.error("command", f"a fit needs measured curves; under [outputs], add {_A_CURVE}")
    if entries := options.pop("templates", None):
        results = {Path(output.file) for output in outputs if output.file}
        templates = file.built("templates", Templates, entries, folder, examples, results)
    if (policy := options.pop("keep", "none").strip().casefold()) != "none":
        keeper = file.built("keep", Keeper, policy, file.path.resolve().with_suffix(".runs"))
    arguments = options.pop("command"), folder, examples, options.pop("timeout", None)
    command: Command = file.built("command", Command, *arguments, templates, outputs, keeper)
    return command


def _examples(variable: Real) -> list[Any]:
    """Return values that a variable's formats in a deck must be able to show."""
    if isinstance(variable, Choice):
        return list(variable.options)
    return [1 if isinstance(variable, Integer) else 1.0]


def read_outputs(
    file: SettingsFile, entries: dict[str, Any], curves: bool = False, sheet: str | None = None
) -> list[Output]:
    """Read `[outputs]`. With `curves`, each needs measured data, which may be in a `sheet`."""
    outputs: list[Output] = []
    for name, entry in entries.items():
        if not isinstance(entry, dict):
            hint = 'write it like { after = "Total mass" }, or move it above [outputs]'
            raise file.error(name, f"{name} = {entry!r} is not an output; {hint}")
        fields = file.fields(entry, _OUTPUT)
        if curves and "data" not in fields:
            raise file.error(
                name, f"a fit reads only curves, and {name} has no data; write it like {_A_CURVE}"
            )
        if "data" in fields and not curves:
            raise file.error(
                name, f"{name} has data, and so is a curve to fit; run valleys fit {file.path}"
            )
        if curves:
            table = TableFile(file.path.parent / fields["data"], fields.pop("sheet", sheet))
            fields["data"] = read_measurements(table, name)
        elif "sheet" in fields:
            raise file.error("sheet", f"{name} has a sheet but no data; remove sheet")
        outputs.append(file.built(name, Output, name, **fields))
    if not curves and len(values := [output.name for output in outputs if output.is_value]) != 1:
        raise file.error(
            "outputs",
            f"the outputs without a limit are {values}; leave exactly one so, as the value, and"
            " give the others low, high or record = true",
        )
    return outputs
