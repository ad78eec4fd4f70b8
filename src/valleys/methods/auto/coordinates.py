"""The block of `auto` that searches along one coordinate at a time, for many variables."""

from valleys.methods.auto.evidence import Evidence
from valleys.search.protocol import Phase, Search


def search(evidence: Evidence, until: int) -> Search[None]:
    """Go on from the best point, with the steps that earlier blocks have learnt."""
    run = evidence.run
    before = run.best
    began = run.used
    end = yield from evidence.coordinates.advance(before, until)
    evidence.note_progress(Phase.COORDINATES, before.f, end.f, run.used - began)
