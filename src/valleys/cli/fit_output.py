"""Gives out a finished fit: printed, with its intervals, as a table and as a picture."""

import json
import math
from pathlib import Path
from typing import Any

from valleys.cli import running
from valleys.cli.streams import stdout_kept_for_the_result
from valleys.files.tables import write_table
from valleys.fitting.group_fits import row_of
from valleys.fitting.report.summary import interval_lines
from valleys.results.result import finite_or_none


class FitOutput:
    def __init__(self, result: Any, by: str | None, as_json: bool) -> None:
        """`result` is a `Fit`, or the fits of the groups in the column `by`."""
        self._result = result
        self._by = by
        self._as_json = as_json
        self._fits = {None: result} if by is None else result
        self._intervals: dict[Any, dict[str, tuple[float, float]]] = {}

    def deliver(self, with_intervals: bool, csv: Path | None, plot: Path | None) -> None:
        """Print and save the fit, also if its intervals, which take many evaluations, are cut
        short.
        """
        running.deliver(
            lambda: None if self._as_json else print(self._result, flush=True),
            lambda: self._find_intervals() if with_intervals else None,
            lambda: self._print_json() if self._as_json else None,
            lambda: self._write_table(csv) if csv else None,
            lambda: self._result.plot(plot) if plot else None,
        )

    def _find_intervals(self) -> None:
        for label, fit in self._fits.items():
            known_notes = len(fit.notes)
            with stdout_kept_for_the_result():
                unknown = dict.fromkeys(fit.errors, (math.nan, math.nan))
                intervals = fit.intervals() if fit._covariance else unknown
            self._intervals[label] = intervals
            if fit.success and not self._as_json:
                lines = [*interval_lines(label, fit.errors, intervals), *fit.notes[known_notes:]]
                print(*lines, sep="\n", flush=True)

    def _print_json(self) -> None:
        document = self._result.to_dict()
        entries = document.get("groups", [document])
        for intervals, entry in zip(self._intervals.values(), entries, strict=False):
            entry["intervals"] = {
                name: [*map(finite_or_none, ends)] for name, ends in intervals.items()
            }
        print(json.dumps(document), flush=True)

    def _write_table(self, path: Path) -> None:
        rows = [row_of(fit, self._intervals.get(label)) for label, fit in self._fits.items()]
        header = list(rows[0])
        cells = [[row.get(name, "") for name in header] for row in rows]
        if self._by is not None:
            header.insert(0, self._by)
            cells = [[label, *row] for label, row in zip(self._fits, cells, strict=True)]
        write_table(path, header, cells)
