"""What the commands that run a search share: options, checks, and how a run's end is handled."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from valleys._checks import optional_module
from valleys.cli.exits import FAILED, INTERRUPTED, show_error
from valleys.cli.outputs import Files, check_outputs
from valleys.cli.problems import LoadedProblem
from valleys.evaluation.executors import count_workers
from valleys.files.functions import UserFunction
from valleys.journal import upgrade
from valleys.journal.format import Evaluation
from valleys.journal.reader import JournalReader
from valleys.journal.table import count_evaluations
from valleys.problem.dependencies import RequiredFile
from valleys.problem.judge import Judged
from valleys.problem.naming import with_lists
from valleys.programs.command import Command

Budget = Annotated[float | None, Option(help="The most evaluations.")]
TimeLimit = Annotated[float | None, Option(help="Stop after so many seconds.")]
Seed = Annotated[int | None, Option(help="To repeat a run.")]
Workers = Annotated[int | None, Option(help="Evaluations at once; -1 for all cores.")]
BatchSize = Annotated[int | None, Option(help="By default, the workers.")]
Scheduler = Annotated[str | None, Option(help="A Dask scheduler's address, or its .json file.")]
AsynchronousFlag = Annotated[
    bool, Option("--asynchronous", help="Never wait for the slowest point.")
]
JournalPath = Annotated[Path | None, Option(help="Record here, and resume from here.")]
JsonFlag = Annotated[bool, Option("--json", help="Print the result as JSON.")]
SheetName = Annotated[str | None, Option("--sheet", help="Which sheet of a workbook to read.")]
PlotPath = Annotated[Path | None, Option(help="Draw the result: .png, .svg or .pdf.")]
ProgressFlag = Annotated[
    bool | None, Option("--progress/--no-progress", help="By default, only in a terminal.")
]


def check_files(
    problem: LoadedProblem, reference: str | Path, outputs: Files, scheduler: str | None
) -> None:
    """Refuse an output that would overwrite anything that the problem's run needs."""
    options = problem.options
    inputs = {"PROBLEM": reference, "--known": options.get("known"), "--scheduler": scheduler}
    code = [problem.fun, *options.get("constraints", [])]
    files = [one.file for one in code if isinstance(one, UserFunction)]
    sources = [RequiredFile(file) for file in files if file]
    check_outputs({"--journal": options.get("journal"), **outputs}, inputs, [code, sources])


@contextlib.contextmanager
def workers_given(workers: Any, scheduler: str | None) -> Iterator[Any]:
    """Yield what to pass as `workers`: the number, or a client of the scheduler."""
    if scheduler is None:
        yield workers
    elif workers not in (None, 1):
        raise ValueError("--workers and --scheduler exclude each other; give one")
    else:
        place = {"scheduler_file" if scheduler.endswith(".json") else "address": scheduler}
        with optional_module("distributed", "dask").Client(**place) as client:
            yield client


def result_and_code(search: Callable[[], Any]) -> tuple[Any, int]:
    """Run a search, and return its result and the exit code, also if it is interrupted."""
    try:
        result = search()
    except BaseException as error:
        if not hasattr(partial := getattr(error, "result", None), "to_dict"):
            raise
        if isinstance(error, KeyboardInterrupt):
            return partial, INTERRUPTED
        show_error(error)
        return partial, FAILED
    return result, 0 if result.success else FAILED


def run(problem: LoadedProblem, search: Callable[[dict[str, Any]], Any]) -> tuple[Any, int]:
    """Call `search` with the options. A program runs on threads, and may keep folders."""
    program = problem.fun
    options = dict(problem.options)
    if not isinstance(program, Command):
        return result_and_code(lambda: search(options))
    keeper = program.keeper
    maximize = options.get("maximize", False)
    if keeper and "journal" in options and Path(options["journal"]).is_file():
        keeper.finished = count_evaluations(options["journal"])
    if "journal" in options:
        _take_over_units(program, Path(options["journal"]))
    with contextlib.ExitStack() as stack:
        workers = options.get("workers", 1)
        if isinstance(workers, int) and (count := count_workers(workers)) > 1:
            options["workers"] = stack.enter_context(ThreadPoolExecutor(count))
        stack.callback(program.close)
        result, code = result_and_code(lambda: search(options))
    if keeper and keeper.policy == "best":
        rank = Judged(result._record, result.violation).rank(-1 if maximize else 1)
        keeper.conclude(result.params and with_lists(result.params), rank, maximize)
    program.reopen()
    return result, code


def _take_over_units(program: Command, journal: Path) -> None:
    """Make a resumed run keep each output in the unit in which its journal has it."""
    outputs: dict[str, float] = {}
    records_units = False
    if program.outputs and journal.is_file():
        reader = JournalReader(journal)
        with journal.open("rb") as file:
            for entry in reader.read(file):
                if isinstance(entry, Evaluation):
                    outputs |= entry.record.outputs or {}
        records_units = upgrade.has_units(reader.header)
    has_numbers = any(outputs.values())
    program.units.join_journal(outputs, began_in_base_units=records_units and has_numbers)


def deliver(*steps: Callable[[], object]) -> None:
    """Take each step of giving out a result, even if an earlier one fails. Printing comes first.

    A table is still wanted when the terminal is gone, and a picture when the table's disk is full.
    """
    with contextlib.ExitStack() as stack:
        for step in reversed(steps):
            stack.callback(step)
