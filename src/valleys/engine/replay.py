"""Resumes a run by feeding its journal's records to the same seeded search.

No state of a search is ever stored. If a later release asks for other points, the records count as
known evaluations, so none is lost.
"""

import math
from collections.abc import Iterable

from valleys.engine.gate import Gate
from valleys.engine.pending import Pending
from valleys.journal.format import Entry, Evaluation, Resize

_LONGEST_GAP = 1_000_000  # requests between two records; a damaged journal could claim any number


def replay(gate: Gate, entries: Iterable[Entry], needs_residuals: bool) -> None:
    """Feed the records to the gate. Those that the search does not ask for are still charged."""
    pending = Pending(gate)
    for entry in entries:
        if isinstance(entry, Resize):
            gate.rounds.resize(entry.workers)
        if not isinstance(entry, Evaluation) or entry.prior:
            continue
        if gate.run.asynchronous:
            for _ in range(min(entry.asked - gate.asked, _LONGEST_GAP)):
                gate.request()
        record = entry.record
        is_incomplete = needs_residuals and record.residuals is None and math.isfinite(record.value)
        if record.known or is_incomplete or (place := pending.exactly(record.x)) is None:
            gate.absorb(record)
        else:
            batch, row = place
            if record.retried:
                gate.charge_again(batch, [row])
            gate.take_back(batch, row, record, replayed=True)
    gate.fit_the_budget()
