"""`valleys report`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from valleys.cli import running
from valleys.cli.exits import friendly_errors
from valleys.files.tables import write_table
from valleys.journal.report import Summary
from valleys.journal.table import Evaluations


def report(
    path: Annotated[Path, Argument(metavar="JOURNAL", help="Finished, killed or being written.")],
    html: Annotated[Path | None, Option(help="Write one offline page.")] = None,
    csv: Annotated[Path | None, Option(help="Write every evaluation, as --known reads.")] = None,
    as_json: running.JsonFlag = False,
) -> None:
    """Show a run from its journal, without disturbing it."""
    with friendly_errors():
        running.check_outputs(html=html, csv=csv)
        journal = Evaluations(path)
        for flag, target in (("html", html), ("csv", csv)):
            if target is not None and target.exists() and target.samefile(path):
                raise ValueError(f"--{flag}={target} is the journal itself; name another file")
        summary = Summary(journal)
        if csv is not None:
            parts = (zip(*journal.cells(chunk), strict=True) for chunk in journal.chunks())
            write_table(csv, journal.columns, (row for part in parts for row in part))
        if html is not None:
            from valleys.journal.page import write_page

            write_page(summary, html)
        print(json.dumps(summary.to_dict()) if as_json else summary)
