"""`valleys suggest`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from typer import Argument, Option

from valleys.cli import running
from valleys.cli.exits import friendly_errors
from valleys.cli.outputs import check_outputs
from valleys.cli.problems import Campaign, load_campaign
from valleys.cli.streams import stdout_kept_for_the_result
from valleys.files.cells import cell_at
from valleys.files.sheet import Sheet
from valleys.files.tables import Table
from valleys.files.text import harmless
from valleys.problem.constraints import Constraints
from valleys.problem.points import as_points

if TYPE_CHECKING:
    from valleys.campaign.advice import Advice, Experiments


def suggest(
    problem: Annotated[Path, Argument(metavar="PROBLEM", help="A TOML file. It needs no command.")],
    path: Annotated[Path, Argument(metavar="SHEET", help="The experiments so far: CSV or .xlsx.")],
    count: Annotated[int, Option("-n", help="How many rows; 0 only reports.")] = 1,
    budget: Annotated[float | None, Option(help="The experiments of the whole campaign.")] = None,
    maximize: Annotated[bool, Option("--maximize", help="Seek the highest value.")] = False,
    sheet_name: running.SheetName = None,
    seed: running.Seed = None,
) -> None:
    """Append the next experiments to SHEET.

    Leave a result empty until it is known, or write failed.
    """
    from valleys.campaign.advice import advise, budget_remark, repeats
    from valleys.campaign.levels import FactorLevels
    from valleys.cli.experiments import read_experiments

    with friendly_errors():
        with stdout_kept_for_the_result():
            campaign = load_campaign(problem)
            space = campaign.space
            options = campaign.options
            names = [*campaign.variables, *(one.name for one in campaign.outputs)]
            sheet = Sheet(path, names, sheet_name)
            if not sheet.is_workbook:
                check_outputs({"SHEET": path}, {"PROBLEM": problem})
            done, lines, decimal = read_experiments(sheet.table, space, campaign)
            starts = as_points(space, "x0", options.get("x0", []) if not lines else [])
            budget = options.get("budget") if budget is None else budget
            advice = advise(
                FactorLevels(space, campaign.steps, done.points),
                done.with_pending(starts),
                count,
                maximize or options.get("maximize", False),
                budget,
                Constraints(options["constraints"], space),
                options.get("seed") if seed is None else seed,
            )
        report = [*_so_far(sheet, campaign, done, lines, advice)]
        if remark := budget_remark(budget, len(lines), count):
            report.append(remark)
        if not count:
            print(*map(harmless, report), sep="\n")
            return
        points = np.vstack([starts, advice.points])[:count]
        settings = [space.settings(x) for x in points]
        titles = [f"line {line}" for line in lines] + [f"new row {k + 1}" for k in range(count)]
        notes = ["" if k is None else f"repeats {titles[k]}" for k in repeats(done.points, points)]
        columns = [sheet.table.find(name) for name in campaign.variables]
        rows = [
            {k: at for k, at in zip(columns, row, strict=True) if k is not None} for row in settings
        ]
        text = sheet.lines(rows, decimal)
        if not sheet.is_workbook:
            sheet.append(text)

        verb = "Suggested for" if sheet.is_workbook else "Added to"
        report += ["", f"{verb} {path}:", *_listing(campaign, settings, advice, notes)]
        print(*(harmless(line) for line in report), sep="\n")
        if sheet.is_workbook:
            sys.stdout.write(
                f"\nThe workbook is unchanged. Paste these below its last row:\n{text}"
            )


def _so_far(
    sheet: Sheet, campaign: Campaign, done: "Experiments", lines: list[int], advice: "Advice"
) -> list[str]:
    """Return the lines that count the experiments and name the best."""
    counts = {
        "with a result": np.isfinite(done.values).sum(),
        "pending": np.isnan(done.values).sum(),
        "failed": np.isinf(done.values).sum(),
    }
    parts = ", ".join(f"{count} {state}" for state, count in counts.items() if count)
    report = [f"Experiments so far: {parts or 'none'}."]
    if advice.best is not None:
        value, settings = _row(sheet.table, campaign, lines[advice.best])
        report.append(f"The best is {value}, on line {lines[advice.best]}: {settings}")
        if advice.likeliest not in (None, advice.best):
            line = lines[advice.likeliest or 0]
            value, settings = _row(sheet.table, campaign, line)
            report.append(
                f"That may be luck: the results are noisy, and the model prefers line {line},"
                f" with {value}: {settings}"
            )
    elif counts["with a result"]:
        report.append("None of them is within the bounds and meets every limit.")
    return report


def _row(table: Table, campaign: Campaign, line: int) -> tuple[str, str]:
    """Return a line's value, and its other results with its settings, as the sheet has them."""
    cells = dict(table.rows)[line]
    value, *others = (
        f"{name} = {cell_at(cells, k)}"
        for name in (*(one.name for one in campaign.judged), *campaign.variables)
        if (k := table.find(name)) is not None
    )
    return value, ", ".join(others)


def _listing(
    campaign: Campaign, settings: list[list[Any]], advice: "Advice", notes: list[str]
) -> list[str]:
    """Return the new settings as aligned lines, with what the model expects of each."""
    from valleys.campaign.advice import LEVEL
    from valleys.fitting.report.summary import with_error

    rows = [
        [*campaign.variables],
        *(
            [str(at).removesuffix(".0") if isinstance(at, float) else str(at) for at in row]
            for row in settings
        ),
    ]
    if advice.expected:
        rows[0] += [f"expected {campaign.judged[0].name}", f"{LEVEL:.0%} range"]
        for row, (value, low, high) in zip(rows[1:], advice.expected, strict=True):
            size = min(value - low, high - value)
            middle, *ends = (with_error(one, size)[0] for one in (value, low, high))
            row += [middle, " to ".join(ends)]
    for row, note in zip(rows, ["", *notes], strict=True):
        row.append(note)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    if not advice.expected:
        lines.append("The results are too few for a model to expect anything of these.")
    return lines
