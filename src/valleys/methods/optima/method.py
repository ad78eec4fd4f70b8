"""The method behind `find_optima`."""

import math
from dataclasses import dataclass

from valleys._checks import real_number
from valleys.methods._base import Method
from valleys.methods.optima.prospecting import Prospector
from valleys.search.lanes import Lanes, endlessly
from valleys.search.portfolio import share_out
from valleys.search.run import INFEASIBLE, Run, Search

_EVERY_VALLEY = INFEASIBLE / 10  # an infinite gap would take in infeasible and failed points too


@dataclass(frozen=True, kw_only=True)
class Niching(Method):
    """Survey the box for valleys, recombine those found, and dig where a search fell short."""

    name = "niching"

    zooms_above = 0.0
    fills_batches = True
    gap: float = 0.0

    def __post_init__(self) -> None:
        gap = _EVERY_VALLEY if isinstance(self.gap, float) and self.gap == math.inf else self.gap
        object.__setattr__(self, "gap", real_number("gap", gap, least=0))

    def listed_gap(self) -> float:
        return self.gap

    def search(self, run: Run) -> Search[None]:
        return self._share_out(run, Prospector(run, self.gap))

    def lanes(self, run: Run) -> Lanes:
        """Its searches are many and short, so several portfolios work on the same leads."""
        run.batch_size, prospector = 1, Prospector(run, self.gap)
        return Lanes(run, [], endlessly(lambda: self._share_out(run, prospector)))

    def _share_out(self, run: Run, prospector: Prospector) -> Search[None]:
        run.archive.walking_share = 0.3
        # Empty regions and lonely leads mean something only where points can fill the box.
        fillable = min(1, (4.5 / run.dim) ** 2.5)
        moves = {
            "survey": (1.0, prospector.survey),
            "crossing": (0.06, prospector.cross),
            "scouting": (2 * fillable, prospector.scout),
            "sliding": (min(6, 60_000 / run.budget), prospector.slide),
            "digging": (3 * fillable, prospector.dig),
        }
        yield from prospector.census()
        yield from share_out(run, moves, math.inf, self.gap)
