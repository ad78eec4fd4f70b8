"""`valleys fit`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from valleys.cli import running
from valleys.cli.check import check_once
from valleys.cli.exits import INTERRUPTED, friendly_errors
from valleys.cli.outputs import check_outputs
from valleys.cli.problems import LoadedProblem
from valleys.cli.streams import stdout_kept_for_the_result
from valleys.files.numbers import parse_number, parse_range
from valleys.files.tables import TableFile
from valleys.fitting.costs.problem import settings_of
from valleys.fitting.groups import fit_each
from valleys.fitting.single import fit_data
from valleys.fitting.solver.stages import stage_journal
from valleys.fitting.template import Template


def fit(
    data: Annotated[
        Path,
        Argument(metavar="DATA", help="A table with a column per quantity, or a problem file."),
    ],
    formula: Annotated[
        str | None, Argument(metavar="[FORMULA]", help="As 'y ~ a * exp(-x / tau) + c'.")
    ] = None,
    sigma: Annotated[
        str | None, Option(help="The column of errors, or a formula for them.")
    ] = None,
    sigma_x: Annotated[str | None, Option(help="The same for the errors of x.")] = None,
    absolute_sigma: Annotated[
        bool, Option("--absolute-sigma", help="Do not rescale the errors to the residuals.")
    ] = False,
    bounds: Annotated[list[str] | None, Option(help="As tau=0: or a=0:1,c=5 (fixed).")] = None,
    start: Annotated[list[str] | None, Option(help="As tau=3.")] = None,
    loss: Annotated[
        str, Option(help="linear, poisson, soft_l1, huber, cauchy or arctan.")
    ] = "linear",
    f_scale: Annotated[
        float | None, Option(help="The residual at which a robust loss sets in.")
    ] = None,
    covariance: Annotated[
        str, Option(help="auto, or classical for the textbook's errors.")
    ] = "auto",
    nan_policy: Annotated[str, Option(help="raise, or omit rows with empty cells.")] = "raise",
    time_unit: Annotated[str | None, Option(help="For dates and times: s, min, h or d.")] = None,
    sheet: running.SheetName = None,
    local: Annotated[bool, Option("--local", help="Only descend from the whole --start.")] = False,
    by: Annotated[
        str | None, Option(help="A column that labels groups, each with its fit.")
    ] = None,
    shared: Annotated[
        list[str] | None, Option(help="Parameters common to all groups: a,b.")
    ] = None,
    intervals: Annotated[bool, Option("--intervals", help="Add 95 % profile intervals.")] = False,
    check: Annotated[bool, Option("--check", help="Run a problem's program once.")] = False,
    csv: Annotated[Path | None, Option(help="Write the parameters, a row per group.")] = None,
    budget: running.Budget = None,
    time_limit: running.TimeLimit = None,
    seed: running.Seed = None,
    workers: running.Workers = None,
    batch_size: running.BatchSize = None,
    scheduler: running.Scheduler = None,
    asynchronous: running.AsynchronousFlag = False,
    journal: running.JournalPath = None,
    as_json: running.JsonFlag = False,
    plot: running.PlotPath = None,
    progress: running.ProgressFlag = None,
) -> None:
    """Fit FORMULA to DATA. Each name that is not a column is a parameter, and needs no guess.

    With a problem file in place of both, calibrate its program against measured curves. That file
    names its own data, so --sigma, --sigma-x, --nan-policy, --time-unit, --by and --shared are
    for a formula only, and --check is for a problem file only.
    """
    from valleys.cli.calibrate import calibrate
    from valleys.cli.fit_output import FitOutput
    from valleys.fitting.data.tabular import model_and_data

    options: Any = {
        "budget": budget,
        "time_limit": time_limit,
        "seed": seed,
        "asynchronous": asynchronous,
    }
    options |= {"batch_size": batch_size, "journal": journal, "progress": progress}
    with friendly_errors():
        outputs = {"--csv": csv, "--plot": plot}
        if shared and by is None:
            raise ValueError("--shared needs groups; name their column with --by")
        names = [name.strip() for name in ",".join(shared).split(",")] if shared else []
        limits = _by_name("--bounds", bounds, lambda text: parse_range(text) or parse_number(text))
        x0 = _by_name("--start", start, parse_number)
        search = "local" if local else "global"
        settings = settings_of(loss, f_scale, absolute_sigma, search, True, covariance)
        if formula is None:
            tabular = {
                "sigma": sigma,
                "sigma-x": sigma_x,
                "by": by,
                "time-unit": time_unit,
                "nan-policy": nan_policy != "raise",
            }
            options |= {
                "loss": loss,
                "f_scale": f_scale,
                "covariance": covariance,
                "absolute_sigma": absolute_sigma,
                "search": search,
            }
            problem = _problem(data, sheet, tabular, limits, x0, options)
            if check:
                raise typer.Exit(check_once(problem))
            running.check_files(problem, data, outputs, scheduler)
        elif check:
            raise ValueError("--check shows an external program at work; give a problem file alone")
        else:
            journals = {"--journal": journal if by is None else None}  # With groups it is a folder.
            if journal and sigma_x:
                journals["the first journal of --sigma-x"] = stage_journal(journal, "plain")
            check_outputs(journals | outputs, {"DATA": data, "--scheduler": scheduler})
        with (
            stdout_kept_for_the_result(),
            running.workers_given(workers, scheduler) as options["workers"],
        ):
            if formula is None:
                problem.options |= (
                    {} if options["workers"] is None else {"workers": options["workers"]}
                )
                result, code = calibrate(problem)
            else:
                model, groups = model_and_data(
                    TableFile(data, sheet), formula, sigma, sigma_x, by, nan_policy, time_unit
                )
                result, code = running.result_and_code(
                    lambda: (
                        fit_data(model, groups[None](), x0, limits, settings, options)
                        if by is None
                        else fit_each(Template(model, x0, limits), groups, names, settings, options)
                    )
                )
        FitOutput(result, by, as_json).deliver(intervals and code != INTERRUPTED, csv, plot)
    raise typer.Exit(code)


def _problem(
    path: Path,
    sheet: str | None,
    tabular: dict[str, Any],
    bounds: dict[str, Any],
    start: dict[str, float],
    flags: dict[str, Any],
) -> LoadedProblem:
    """Load the problem file that stands in place of a table and a formula."""
    from valleys.cli.calibrate import load_calibration

    if path.suffix.casefold() != ".toml":
        raise ValueError(
            f"FORMULA is missing; add one like 'y ~ a * exp(-x / tau)', or give a"
            f" TOML file in place of {path}"
        )
    if misplaced := [flag for flag, given in tabular.items() if given]:
        raise ValueError(
            f"--{misplaced[0]} is for a table and a formula; a problem file names its own data"
        )
    with stdout_kept_for_the_result():
        problem = load_calibration(path, sheet, bounds, start)
    unset = {
        name
        for name, flag in flags.items()
        if flag is None or (flag is False and name != "progress")
    }
    problem.options |= {name: flag for name, flag in flags.items() if name not in unset}
    return problem


def _by_name(flag: str, given: list[str] | None, parse: Callable[[str], Any]) -> dict[str, Any]:
    found = {}
    for entry in ",".join(given).split(",") if given else []:
        name, _, text = entry.partition("=")
        if (value := parse(text)) is None or name.strip() in found:
            example = "tau=0: or a=0:1" if flag == "--bounds" else "tau=3"
            raise ValueError(f"{flag} {entry!r} is not understood; name each once, like {example}")
        found[name.strip()] = value
    return found
