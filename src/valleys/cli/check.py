"""`--check`: one evaluation in the open, before a budget is spent."""

import shlex

import numpy as np

from valleys.cli.exits import FAILED
from valleys.cli.problems import Problem
from valleys.problem.points import as_points
from valleys.problem.space import Space
from valleys.programs.command import Command
from valleys.programs.outputs import Output
from valleys.programs.templates import as_text


def check_once(problem: Problem) -> int:
    """Evaluate `x0`, or else the centre of the box. Returns the exit code."""
    program, space = problem.fun, Space(problem.bounds)
    if not isinstance(program, Command):
        raise ValueError("--check shows an external program at work; give a file with a command")
    centre = space.decode(np.full((1, space.dim), 0.5))
    start = as_points(space, "x0", problem.options["x0"]) if "x0" in problem.options else centre
    values = space.naming.params(start[0])
    print("Variables", *(f"  {name} = {as_text(at)}" for name, at in values.items()), sep="\n")
    for target in program.templates.decks if program.templates else ():
        assert program.templates is not None
        lines = program.templates.filled(target, values).lstrip("\ufeff").splitlines()
        print(f"Deck {target}", *(f"  {line}" for line in lines), sep="\n", flush=True)
    program.keeper = None
    done = program.evaluate(values)
    print(f"Command\n  {shlex.join(done.command)}\nOutputs")
    for output in program.outputs or [Output("value")]:
        print(f"  {output.name} = {_verdict(output, done.numbers.get(output.name))}")
    if done.trouble is not None:
        print(f"The command {done.trouble}")
    return 0 if done.outcome is not None and np.isfinite(done.outcome.value) else FAILED


def _verdict(output: Output, number: float | None) -> str:
    if number is None:
        return "not found"
    notes = ["the value"] * output.is_value + ["recorded"] * output.record
    if output.low is not None:
        notes.append(f"low {output.low:g}: {'met' if number >= output.low else 'not met'}")
    if output.high is not None:
        notes.append(f"high {output.high:g}: {'met' if number <= output.high else 'not met'}")
    return f"{number!r}  ({'; '.join(notes)})"
