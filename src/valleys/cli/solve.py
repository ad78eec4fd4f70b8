"""`valleys minimize` and `valleys optima`."""

import contextlib
import json
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import valleys
from valleys.cli.exits import FAILED, INTERRUPTED, friendly_errors, show_error
from valleys.cli.known import read_known
from valleys.cli.problems import Problem, load_problem
from valleys.cli.streams import stdout_kept_for_the_result
from valleys.engine.variables import Space
from valleys.evaluation.command import Command
from valleys.evaluation.executors import count_workers
from valleys.files.tables import write_table

_PICTURES = ".png", ".svg", ".pdf", ".jpg", ".jpeg"
ProgressFlag = Annotated[
    bool | None, Option("--progress/--no-progress", help="By default, only in a terminal.")
]


def solve(
    context: typer.Context,
    problem: Annotated[
        str,
        Argument(metavar="PROBLEM", help="cec2013:12, model.py:loss, module:loss or a TOML file."),
    ],
    bounds: Annotated[str | None, Option(help="As --bounds=-5:5 or --bounds=0:1,10:200.")] = None,
    dim: Annotated[int | None, Option(help="The number of variables.")] = None,
    budget: Annotated[float | None, Option(help="The most evaluations.")] = None,
    time_limit: Annotated[float | None, Option(help="Stop after so many seconds.")] = None,
    target: Annotated[float | None, Option(help="Stop on reaching this value.")] = None,
    method: Annotated[str | None, Option(help="auto, kbp-laf-cmaes, cma-es, ...")] = None,
    seed: Annotated[int | None, Option(help="To repeat a run.")] = None,
    workers: Annotated[int | None, Option(help="Evaluations at once; -1 for all cores.")] = None,
    batch_size: Annotated[int | None, Option(help="By default, the workers.")] = None,
    journal: Annotated[Path | None, Option(help="Record here, and resume from here.")] = None,
    known: Annotated[Path | None, Option(help="A table of earlier evaluations.")] = None,
    on_error: Annotated[str | None, Option(help="raise or skip.")] = None,
    maximize: Annotated[bool, Option("--maximize", help="Seek the highest value.")] = False,
    vectorized: Annotated[bool, Option("--vectorized", help="The function takes rows.")] = False,
    tolerance: Annotated[float | None, Option(help="How near the best is global.")] = None,
    gap: Annotated[float | None, Option(help="optima: list local ones this near the best.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print the result as JSON.")] = False,
    csv: Annotated[Path | None, Option(help="Write the optima as a table.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the run: .png, .svg or .pdf.")] = None,
    progress: ProgressFlag = None,
) -> None:
    flags = {
        "budget": budget,
        "time_limit": time_limit,
        "target": target,
        "method": method,
        "seed": seed,
        "workers": workers,
        "batch_size": batch_size,
        "journal": journal,
        "on_error": on_error,
        "maximize": maximize or None,
        "vectorized": vectorized or None,
        "tolerance": tolerance,
        "gap": gap,
        "progress": progress,
    }
    every_valley = context.command.name == "optima"
    with friendly_errors():
        if gap is not None and not every_valley:
            raise ValueError(f"--gap={gap} belongs to `valleys optima`; use that, or leave it out")
        _check_outputs(csv, plot)
        with stdout_kept_for_the_result():
            loaded = load_problem(problem, bounds, dim)
            space = Space(loaded.bounds)
            loaded.options |= {name: value for name, value in flags.items() if value is not None}
            if known is not None:
                loaded.options["known"] = read_known(known, space)
            result, code = _run(loaded, every_valley)
        try:
            print(json.dumps(result.to_dict()) if as_json else result, flush=True)
        finally:  # the files are still wanted when the terminal is gone
            if csv is not None:
                header = [*map(space.label, range(space.size)), "fun", "is_global"]
                rows = ([*o.x.tolist(), o.fun, o.is_global] for o in result.optima)
                write_table(csv, header, rows)
            if plot is not None:
                result.plot(plot)
    raise typer.Exit(code)


def _check_outputs(csv: Path | None, plot: Path | None) -> None:
    """Before the run, so that a slip of the keyboard does not surface hours later."""
    for flag, path in (("--csv", csv), ("--plot", plot)):
        if path is not None and (path.is_dir() or not os.access(path.parent, os.W_OK)):
            raise ValueError(f"{flag}={path} cannot be written; name a file in an existing folder")
    if plot is not None and plot.suffix.lower() not in _PICTURES:
        raise ValueError(f"--plot={plot} has an unknown ending; use {', '.join(_PICTURES)}")


def _run(problem: Problem, every_valley: bool) -> tuple[valleys.Result, int]:
    options = problem.options
    search: Any = valleys.find_optima
    if not every_valley:
        search = valleys.maximize if options.pop("maximize", False) else valleys.minimize
    with contextlib.ExitStack() as stack:
        if isinstance(problem.fun, Command):
            if (count := count_workers(options.get("workers", 1))) > 1:
                options["workers"] = stack.enter_context(ThreadPoolExecutor(count))
            stack.callback(problem.fun.close)
        try:
            result = search(problem.fun, problem.bounds, **options)
        except BaseException as error:
            if not isinstance(result := getattr(error, "result", None), valleys.Result):
                raise
            if isinstance(error, KeyboardInterrupt):
                return result, INTERRUPTED
            show_error(error)
            return result, FAILED
    return result, 0 if result.success else FAILED
