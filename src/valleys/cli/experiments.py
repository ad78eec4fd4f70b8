"""The rows of a lab's sheet, as the experiments of a campaign."""

import math

import numpy as np

from valleys._arrays import Array
from valleys.campaign.advice import Experiments
from valleys.campaign.cells import between_options, experiments
from valleys.cli.problems import Campaign
from valleys.files.cells import UNCOMPUTED, cell_at, is_datum
from valleys.files.numbers import parse_either
from valleys.files.tables import Table
from valleys.journal.observations import OptionReader, has_failed, is_pending
from valleys.problem.space import Space


def read_experiments(
    table: Table, space: Space, campaign: Campaign
) -> tuple[Experiments, list[int], str]:
    """Return the experiments, their lines, and the sheet's decimal mark."""
    columns = {
        i: table.column(name)
        for i, name in enumerate(campaign.variables)
        if i in space.free or table.find(name) is not None
    }
    measured = [table.column(output.name) for output in campaign.judged]
    plain = {i: column for i, column in columns.items() if i not in space.choices}
    readers = {i: OptionReader(space.choices[i]) for i in columns if i in space.choices}
    numeric = [*plain.values(), *measured]
    table.select(numeric, {columns[i]: one.knows for i, one in readers.items()}, is_typed=True)

    failed = [any(has_failed(cell_at(cells, k)) for k in measured) for _, cells in table.rows]
    for _, cells in table.rows:
        _blank_words(cells, list(plain.values()), measured)
    numbers = np.reshape(table.numbers(numeric), (-1, len(numeric)))
    _check_percentages(table, campaign, numeric, numbers)
    points = np.full((len(numbers), space.size), math.nan)
    points[:, list(plain)] = numbers[:, : len(plain)]
    for i, reader in readers.items():
        for row, cell in enumerate(table.cells(columns[i])):
            points[row, i] = reader.index(cell)
            if math.isnan(points[row, i]) and (size := parse_either(cell)) is not None:
                points[row, i] = between_options(space.choices[i], size)

    results = _with_limits(campaign, numbers[:, len(plain) :])
    lines = [line for line, _ in table.rows]
    done, rows = experiments(
        space, points, results, failed, lambda row: f"{table.path}, line {lines[row]}"
    )
    return done, [lines[row] for row in rows], table.decimal_mark([*numeric, *columns.values()])


def _blank_words(cells: list[str], settings: list[int], results: list[int]) -> None:
    """Empty the cells that say how an experiment stands, and the settings that are no numbers.

    A row without a setting is then left out by name, and its results need not be readable.
    """
    unreadable = [
        column
        for column in settings
        if not (is_datum(cell := cell_at(cells, column)) or cell == UNCOMPUTED)
    ]
    is_no_experiment = bool(settings) and unreadable == settings
    for column, cell in enumerate(cells):
        is_state = has_failed(cell) or is_pending(cell) or is_no_experiment
        if column in unreadable or (column in results and is_state):
            cells[column] = ""


def _check_percentages(
    table: Table, campaign: Campaign, columns: list[int], numbers: Array
) -> None:
    """Refuse cells such as 25% beside a limit such as 0.3, which may be meant as a fraction."""
    limits = {name: variable.high for name, variable in campaign.variables.items()}
    for output in campaign.judged[1:]:
        limits[output.name] = max(end for end in (output.low, output.high) if end is not None)
    for name, limit in limits.items():
        column = table.find(name)
        if column is None or table.cell_units.get(column) != "%" or not 0 < limit <= 1:
            continue
        shown = numbers[:, columns.index(column)]
        if not (shown <= limit).any():
            raise table.error(
                table.header_line,
                f"{name} is in percent here, and its limit of {limit:g} may be a fraction or a"
                " percentage; give the limit in percent, or the cells as plain numbers",
            )


def _with_limits(campaign: Campaign, measured: Array) -> Array:
    """Return the value, and then a constraint for each limit."""
    columns = [measured[:, 0]]
    for output, column in zip(campaign.judged[1:], measured.T[1:], strict=True):
        if output.low is not None:
            columns.append(output.low - column)
        if output.high is not None:
            columns.append(column - output.high)
    return np.column_stack(columns)
