"""Hands the gate what one call of the objective gave."""

import math

from valleys.engine.gate import Gate
from valleys.engine.streaming import StreamingGate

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


def deliver_one(gate: StreamingGate, ticket: int, outcome: list[float] | str) -> None:
    if isinstance(outcome, str):
        gate.arrive(ticket, math.nan, outcome)
    else:
        gate.arrive(ticket, outcome[0])
