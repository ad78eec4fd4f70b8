"""`valleys report`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from valleys.cli import running
from valleys.cli.exits import friendly_errors
from valleys.cli.outputs import check_outputs
from valleys.files.tables import write_table
from valleys.journal.report import Summary
from valleys.journal.table import JournalTable


def report(
    path: Annotated[Path, Argument(metavar="JOURNAL", help="Finished, killed or being written.")],
    html: Annotated[Path | None, Option(help="Write one offline page.")] = None,
    csv: Annotated[Path | None, Option(help="Write every evaluation, as --known reads.")] = None,
    as_json: running.JsonFlag = False,
) -> None:
    """Show a run from its journal, without disturbing it."""
    with friendly_errors():
        check_outputs({"--html": html, "--csv": csv}, {"JOURNAL": path})
        journal = JournalTable(path)
        summary = Summary(journal)
        running.deliver(
            lambda: print(json.dumps(summary.to_dict()) if as_json else summary, flush=True),
            lambda: _write_evaluations(csv, journal) if csv else None,
            lambda: _write_page(html, summary) if html else None,
        )


def _write_evaluations(path: Path, journal: JournalTable) -> None:
    parts = (zip(*journal.cells(chunk), strict=True) for chunk in journal.chunks())
    write_table(path, journal.columns, (row for part in parts for row in part))


def _write_page(path: Path, summary: Summary) -> None:
    from valleys.journal.page import write_page

    write_page(summary, path)
