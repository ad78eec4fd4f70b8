"""Hands the gate what one call of the objective gave."""

import math

from valleys.engine.gate import Gate

Rows = tuple[int, ...]


def deliver(gate: Gate, rows: Rows, outcome: list[float] | str) -> list[Rows]:
    """Record values, or the text of a failure. Returns the calls that are needed to place it."""
    if not isinstance(outcome, str):
        for row, value in zip(rows, outcome, strict=True):
            gate.record(row, value)
    elif len(rows) == 1:
        gate.record(rows[0], math.nan, outcome)
    else:
        return [(row,) for row in gate.retry(rows, outcome)]
    return []
