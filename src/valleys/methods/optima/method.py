"""The method behind `find_optima`."""

import math
from dataclasses import dataclass

from valleys._checks import real_number
from valleys.methods._base import Method
from valleys.methods.optima.bottoms import Bottoms
from valleys.methods.optima.census import Census
from valleys.methods.optima.hopping import Hopping
from valleys.methods.optima.prospecting import Prospector
from valleys.search.lanes import Lanes, endlessly
from valleys.search.merits import INFEASIBLE
from valleys.search.portfolio import share_out
from valleys.search.run import Run, Search

_EVERY_VALLEY = INFEASIBLE / 10  # an infinite gap would take in infeasible and failed points too


@dataclass(frozen=True, kw_only=True)
class Niching(Method):
    """Survey the box for valleys, recombine those found, and dig where a search fell short."""

    name = "niching"

    zooms_above = 0.0
    fills_batches = True
    descends = True
    searches_choices = True
    gap: float = 0.0

    def __post_init__(self) -> None:
        gap = _EVERY_VALLEY if isinstance(self.gap, float) and self.gap == math.inf else self.gap
        object.__setattr__(self, "gap", real_number("gap", gap, least=0))

    def listed_gap(self) -> float:
        return self.gap

    def search(self, run: Run) -> Search[None]:
        return self._share_out(run, *self._searches(run))

    def lanes(self, run: Run) -> Lanes:
        """Its searches are many and short, so several portfolios work on the same leads."""
        run.batch_size = 1
        shared = self._searches(run)
        return Lanes(run, [], endlessly(lambda: self._share_out(run, *shared)))

    def _searches(self, run: Run) -> tuple[Census, Prospector, Hopping]:
        shared = run, self.gap, Bottoms(run, self.gap)
        return Census(*shared), Prospector(*shared), Hopping(*shared)

    def _share_out(
        self, run: Run, census: Census, prospector: Prospector, hopping: Hopping
    ) -> Search[None]:
        run.archive.walking_share = 0.3
        # Empty regions and lonely leads mean something only where points can fill the box.
        fillable = min(1, (4.5 / run.dim) ** 2.5)
        moves = {
            "hopping": (hopping.weight, hopping.turn),
            "survey": (1.0, prospector.survey),
            "crossing": (0.06, prospector.cross),
            "scouting": (2 * fillable, prospector.scout),
            "sliding": (min(6, 60_000 / run.budget), prospector.hop_basins),
            "digging": (3 * fillable, prospector.dig),
            "stepping": (1.0, prospector.step),
            "roaming": (3.0, prospector.roam),
        }
        yield from census.take()
        yield from hopping.lead()
        yield from share_out(run, moves, math.inf, self.gap)
