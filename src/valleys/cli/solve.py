"""`valleys minimize` and `valleys optima`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import valleys
from valleys.cli import running
from valleys.cli.check import check_once
from valleys.cli.exits import friendly_errors
from valleys.cli.problems import LoadedProblem, load_problem
from valleys.cli.streams import stdout_kept_for_the_result
from valleys.files.tables import TableFile, write_table
from valleys.problem.space import Space


def solve(
    context: typer.Context,
    problem: Annotated[
        str,
        Argument(metavar="PROBLEM", help="cec2013:12, model.py:loss, module:loss or a TOML file."),
    ],
    bounds: Annotated[str | None, Option(help="As --bounds=-5:5 or --bounds=0:1,10:200.")] = None,
    dim: Annotated[int | None, Option(help="The number of variables.")] = None,
    budget: running.Budget = None,
    time_limit: running.TimeLimit = None,
    target: Annotated[float | None, Option(help="Stop on reaching this value.")] = None,
    ftol: Annotated[
        float | None, Option(help="Ignore gains under this share of the value.")
    ] = None,
    method: Annotated[str | None, Option(help="auto, kbp-laf-cmaes, cma-es, ...")] = None,
    seed: running.Seed = None,
    workers: running.Workers = None,
    batch_size: Annotated[
        str | None,
        Option(help="Points at once, or as '8 searches'. By default, it follows the workers."),
    ] = None,
    scheduler: running.Scheduler = None,
    asynchronous: running.AsynchronousFlag = False,
    journal: running.JournalPath = None,
    known: Annotated[
        Path | None, Option(help="A table or a journal of earlier evaluations.")
    ] = None,
    sheet: running.SheetName = None,
    on_error: Annotated[str | None, Option(help="raise or skip.")] = None,
    maximize: Annotated[bool, Option("--maximize", help="Seek the highest value.")] = False,
    vectorized: Annotated[bool, Option("--vectorized", help="The function takes rows.")] = False,
    noisy: Annotated[bool, Option("--noisy", help="The values are random.")] = False,
    tolerance: Annotated[float | None, Option(help="How near the best is as good.")] = None,
    gap: Annotated[float | None, Option(help="Also list optima this near the best.")] = None,
    check: Annotated[bool, Option("--check", help="Run a problem's program once.")] = False,
    as_json: running.JsonFlag = False,
    csv: Annotated[Path | None, Option(help="Write the optima as a table.")] = None,
    plot: running.PlotPath = None,
    progress: running.ProgressFlag = None,
) -> None:
    flags = {
        "budget": budget,
        "time_limit": time_limit,
        "target": target,
        "ftol": ftol,
        "method": method,
        "seed": seed,
        "workers": workers,
        "batch_size": int(batch_size) if batch_size and batch_size.isdecimal() else batch_size,
        "journal": journal,
        "known": known and TableFile(known, sheet),
        "on_error": on_error,
        "maximize": maximize or None,
        "vectorized": vectorized or None,
        "asynchronous": asynchronous or None,
        "noisy": noisy or None,
        "tolerance": tolerance,
        "gap": gap,
        "progress": progress,
    }
    every_valley = context.command.name == "optima"
    with friendly_errors():
        if gap is not None and not every_valley:
            raise ValueError(f"--gap={gap} belongs to `valleys optima`; use that, or leave it out")
        if sheet is not None and known is None:
            raise ValueError(f"--sheet={sheet} is a sheet of --known; give that, or leave it out")
        if check:
            raise typer.Exit(check_once(load_problem(problem, bounds, dim)))
        with stdout_kept_for_the_result():
            loaded = load_problem(problem, bounds, dim)
            space = Space(loaded.bounds)
            loaded.options |= {name: value for name, value in flags.items() if value is not None}
            running.check_files(loaded, problem, {"--csv": csv, "--plot": plot}, scheduler)
            with running.workers_given(workers, scheduler) as workers_given:
                loaded.options |= {} if workers_given is None else {"workers": workers_given}
                result, code = _run(loaded, every_valley)
        running.deliver(
            lambda: print(json.dumps(result.to_dict()) if as_json else result, flush=True),
            lambda: _write_optima(csv, result, space) if csv else None,
            lambda: plot and result.plot(plot),
        )
    raise typer.Exit(code)


def _write_optima(path: Path, result: valleys.Result, space: Space) -> None:
    header = [*space.labels, "fun", "is_global"]
    rows = ([*space.settings(one.x), one.fun, one.is_global] for one in result.optima)
    write_table(path, header, rows)


def _run(problem: LoadedProblem, every_valley: bool) -> tuple[valleys.Result, int]:
    search: Any = valleys.find_optima
    if not every_valley:
        search = valleys.maximize if problem.options.get("maximize") else valleys.minimize

    def call(options: dict[str, Any]) -> Any:
        others = {name: one for name, one in options.items() if every_valley or name != "maximize"}
        return search(problem.fun, problem.bounds, **others)

    return running.run(problem, call)
