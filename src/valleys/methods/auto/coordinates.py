"""The block of `auto` that searches along one coordinate at a time, for many variables."""

from valleys.methods.auto.features import Features
from valleys.search.protocol import Phase, Search


def search(features: Features, until: int) -> Search[None]:
    """Go on from the best point, with the steps that earlier blocks have learnt."""
    run = features.run
    before = run.best
    began = run.used
    end = yield from features.coordinates.advance(before, until)
    features.note_progress(Phase.COORDINATES, before.f, end.f, run.used - began)
