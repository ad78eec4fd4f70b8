"""`valleys study run`, `report` and `compare`."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from valleys.cli.exits import FAILED, fail, friendly_errors, show_error
from valleys.cli.running import ProgressFlag, Scheduler, SheetName, workers_given
from valleys.cli.streams import stdout_kept_for_the_result
from valleys.files.tables import TableFile

app = typer.Typer(
    help="Run a benchmark study, report on it, or compare anyone's results.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
Control = Annotated[str | None, Option(help="The method that the others are tested against.")]


@app.command()
def run(
    study: Annotated[
        str, Argument(metavar="STUDY", help="paper, parameters, ablation or a TOML file.")
    ],
    out: Annotated[Path, Option(help="The folder that keeps the runs.")],
    dims: Annotated[str | None, Option(help="As 30,50.")] = None,
    functions: Annotated[str | None, Option(help="As 1-5,12.")] = None,
    methods: Annotated[str | None, Option(help="As auto,cma-es,mine.py:optimise.")] = None,
    runs: Annotated[int | None, Option(help="For each method, function and dimension.")] = None,
    workers: Annotated[int, Option(help="Local processes; -1 for all cores.")] = 1,
    scheduler: Scheduler = None,
    progress: ProgressFlag = None,
) -> None:
    """Compute the runs that the folder lacks. The same command continues an interrupted study."""
    from valleys.study.catalogue import load_study
    from valleys.study.runner import run_study

    with friendly_errors(), stdout_kept_for_the_result(), contextlib.ExitStack() as stack:
        plan = load_study(study).narrowed(dims, functions, methods, runs)
        tally = run_study(
            plan, out, stack.enter_context(workers_given(workers, scheduler)), progress
        )
    print(
        f"{tally.computed} runs computed, {tally.stored} already stored,"
        f" {len(tally.failures)} failed."
    )
    for task, error in tally.failures.items():
        print(
            f"{task.method} on F{task.function}, D = {task.dim}, run {task.run}:", file=sys.stderr
        )
        show_error(error)
        fail(FAILED, "failed runs are recorded, and the same command tries them again")
    print(f"Next: valleys study report {out}")


@app.command()
def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="The --out folder of a study.")],
    control: Control = None,
) -> None:
    """Write report.html, with CSV and LaTeX tables, figures and the competition's text files."""
    from valleys.study.report import write_report

    with friendly_errors():
        print(write_report(folder, control))


@app.command()
def compare(
    results: Annotated[Path, Argument(help="A row per function and a column per method, or long.")],
    control: Control = None,
    sheet: SheetName = None,
    maximize: Annotated[bool, Option("--maximize", help="Higher values are better.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print the statistics as JSON.")] = False,
) -> None:
    """Rank the methods in a table of results, and test their differences."""
    from valleys.study.compare import compare_file

    with friendly_errors():
        print(compare_file(TableFile(results, sheet), control, maximize, as_json))
