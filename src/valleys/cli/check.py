"""`--check`: one evaluation in the open, before a budget is spent."""

import shlex

import numpy as np

from valleys._arrays import Array
from valleys.cli.exits import FAILED
from valleys.cli.problems import LoadedProblem
from valleys.files.text import harmless
from valleys.problem.naming import with_elements, with_lists
from valleys.problem.points import as_points
from valleys.problem.space import Space
from valleys.programs.command import Command
from valleys.programs.measurements import Measurements
from valleys.programs.outputs import Output
from valleys.programs.templates import as_text

_SHOWN_ROWS = 5


def check_once(problem: LoadedProblem) -> int:
    """Evaluate `x0`, or else the centre of the box. Returns the exit code."""
    program = problem.fun
    space = Space(problem.bounds)
    if not isinstance(program, Command):
        raise ValueError("--check shows an external program at work; give a file with a command")
    centre = space.decode(np.full((1, space.dim), 0.5))
    start = space.naming.params(centre[0]) | problem.options.get("x0", {})
    values = with_lists(space.naming.params(as_points(space, "x0", start)[0]))
    print("Variables", *(f"  {name} = {as_text(at)}" for name, at in values.items()), sep="\n")
    if program.templates:
        for target in program.templates.decks:
            lines = program.templates.filled(target, with_elements(values)).splitlines()
            print(f"Deck {target}", *(f"  {line}" for line in lines), sep="\n", flush=True)
    program.keeper = None
    done = program.evaluate(values)
    print(f"Command\n  {shlex.join(done.command)}\nOutputs")
    for output in program.outputs or [Output("value")]:
        if output.data is not None and (curve := done.curves.get(output.name)) is not None:
            print(f"  {output.name}", *_beside_the_data(output.data, curve), sep="\n")
        else:
            print(f"  {output.name} = {_verdict(output, done.numbers.get(output.name))}")
        if reading := done.readings.get(output.name):
            print(f"    from: {harmless(reading.line)}")
    if done.trouble is not None:
        print(f"The command {done.trouble}")
        return FAILED
    if done.stderr:
        print("Its stderr", *(f"  {harmless(line)}" for line in done.stderr), sep="\n")
    return 0 if done.outcome is None or np.isfinite(done.outcome.value) else FAILED


def _beside_the_data(data: Measurements, curve: Array) -> list[str]:
    """Return a few rows of the program's curve beside the measured one."""
    rows = np.unique(np.linspace(0, len(curve) - 1, _SHOWN_ROWS).round().astype(int))
    missed = np.sqrt(np.mean((data.y - curve) ** 2))
    return [
        f"    {'at':>12}  {'measured':>12}  {'the program':>12}",
        *(f"    {data.x[k]:>12.6g}  {data.y[k]:>12.6g}  {curve[k]:>12.6g}" for k in rows),
        f"    {len(curve):,} rows of {data.path.name}, missed by {missed:.3g} (root mean square)",
    ]


def _verdict(output: Output, number: float | None) -> str:
    """Return an output's number, with its role and whether its limits are met."""
    if number is None:
        return "not found"
    notes = []
    if not output.is_constraint:
        notes.append("recorded" if output.record else "the value")
    if output.low is not None:
        notes.append(f"low {output.low:g}: {'met' if number >= output.low else 'not met'}")
    if output.high is not None:
        notes.append(f"high {output.high:g}: {'met' if number <= output.high else 'not met'}")
    return f"{number!r}  ({'; '.join(notes)})"
