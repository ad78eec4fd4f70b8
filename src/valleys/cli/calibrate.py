"""`valleys fit PROBLEM.toml`: a program's curves against measured ones."""

from pathlib import Path
from typing import Any

import valleys
from valleys.cli import running
from valleys.cli.problems import LoadedProblem, from_file
from valleys.files.settings import SettingsFile
from valleys.fitting.calibration import calibrate_program
from valleys.fitting.data.dataset import Data
from valleys.fitting.result import Fit
from valleys.programs.command import Command

_NOT_FOR_A_FIT = "method", "maximize", "noisy", "vectorized"


def load_calibration(
    path: Path, sheet: str | None, bounds: dict[str, Any], start: dict[str, float]
) -> LoadedProblem:
    """Load a problem file for a fit, with the command's bounds and starts over its own."""
    problem = from_file(file := SettingsFile(path), curves=True, sheet=sheet)
    for key in _NOT_FOR_A_FIT:
        if problem.options.pop(key, None) not in (None, False, "auto"):
            raise file.error(key, f"a fit has its own search for the least squares; remove {key}")
    for flag, given in (("--bounds", bounds), ("--start", start)):
        if strangers := sorted(given.keys() - problem.bounds.keys()):
            names = ", ".join(problem.bounds)
            raise ValueError(f"{flag} names {strangers[0]!r}; choose from {names}")
    problem.bounds |= {
        n: ends if isinstance(ends, tuple) else (ends, ends) for n, ends in bounds.items()
    }
    if start:
        problem.options["x0"] = problem.options.get("x0", {}) | start
    return problem


def datasets_of(program: Command) -> dict[str, Data]:
    """Return the measured curve of each output, by its name."""
    curves = {}
    for output in program.outputs:
        measured = output.data
        assert measured is not None
        curves[output.name] = data = Data(measured.x, measured.y, measured.sigma, "raise")
        data.labels = [measured.titles[0] or "x", measured.titles[1] or output.name]
    return curves


def calibrate(problem: LoadedProblem) -> tuple[Fit, int]:
    """Fit a program's curves, or the residuals that an `objective` returns."""
    program = problem.fun
    if not isinstance(program, Command):
        return running.run(
            problem, lambda options: valleys.least_squares(program, problem.bounds, **options)
        )
    datasets = datasets_of(program)
    return running.run(
        problem, lambda options: calibrate_program(program, datasets, problem.bounds, options)
    )
