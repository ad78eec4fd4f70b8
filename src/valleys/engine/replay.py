"""Resuming: the journal's records are fed to the same seeded search."""

from collections.abc import Iterable

from valleys.engine.gate import Gate
from valleys.engine.pending import Pending
from valleys.journal.format import Entry, Evaluation, Resize

_LONGEST_GAP = 1_000_000  # requests between two records; a damaged journal could claim any number


def replay(gate: Gate, entries: Iterable[Entry]) -> None:
    """Records that the search does not ask for are still charged and kept."""
    pending = Pending(gate)
    for entry in entries:
        if isinstance(entry, Resize):
            gate.rounds.resize(entry.workers)
        if not isinstance(entry, Evaluation) or entry.prior:
            continue
        for _ in range(min(entry.asked - gate.asked, _LONGEST_GAP) * gate.run.asynchronous):
            gate.request()
        record = entry.record
        if record.known or (place := pending.exactly(record.x)) is None:
            gate.absorb(record)
        else:
            gate.charge_again(place[0], place[1:] * record.retried)
            gate.take_back(*place, record, replayed=True)
    gate.fit_the_budget()
