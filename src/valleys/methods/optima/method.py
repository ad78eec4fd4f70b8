"""The method behind `find_optima`, which lists every valley within a gap of the best.

It opens with multistart descents, for as long as those find new valleys. Then a portfolio of moves
shares the budget by what each finds. `docs/searches.md` describes them.
"""

import math
from dataclasses import dataclass

from valleys._checks import real_number
from valleys.methods.method import Method, Traits
from valleys.methods.optima.hopping import Hopping
from valleys.methods.optima.moves import NichingMoves
from valleys.methods.optima.multistart import Multistart
from valleys.methods.optima.refinement import Refinement
from valleys.search.lanes import Lanes, endlessly
from valleys.search.merits import INFEASIBLE
from valleys.search.portfolio import Move, share_out
from valleys.search.protocol import Phase, Search
from valleys.search.run import Run

_EVERY_VALLEY = INFEASIBLE / 10  # an infinite gap would take in infeasible and failed points too


@dataclass(frozen=True, kw_only=True)
class Niching(Method):
    """Survey the box for valleys, recombine those found, and dig where a search fell short."""

    name = "niching"

    traits = Traits(has_lanes=True, uses_gradient=True, searches_choices=True, zooms_above=0.0)
    gap: float = 0.0

    def __post_init__(self) -> None:
        gap = _EVERY_VALLEY if isinstance(self.gap, float) and self.gap == math.inf else self.gap
        object.__setattr__(self, "gap", real_number("gap", gap, least=0))

    def listed_gap(self) -> float:
        return self.gap

    def search(self, run: Run) -> Search[None]:
        return self._share_out(run, *self._searches(run))

    def lane_width(self, run: Run) -> int:
        return 1

    def lanes(self, run: Run) -> Lanes:
        """Its searches are many and short, so several portfolios work on the same candidates."""
        shared = self._searches(run)
        return Lanes(run, [], endlessly(lambda: self._share_out(run, *shared)))

    def _searches(self, run: Run) -> tuple[Multistart, NichingMoves, Hopping]:
        """Return the searches, which share what they learn of the minima."""
        shared = run, self.gap, Refinement(run, self.gap)
        return Multistart(*shared), NichingMoves(*shared), Hopping(*shared)

    def _share_out(
        self, run: Run, multistart: Multistart, niching: NichingMoves, hopping: Hopping
    ) -> Search[None]:
        """Run the openings, and then the portfolio until the budget is spent."""
        run.archive.walking_share = 0.3
        # Empty regions and lonely candidates mean something only where points can fill the box.
        fillable = min(1, (4.5 / run.dim) ** 2.5)
        moves: dict[str, tuple[float, Move]] = {
            Phase.HOPPING: (hopping.weight, hopping.turn),
            Phase.SURVEY: (1.0, niching.survey),
            Phase.CROSSING: (0.06, niching.cross),
            Phase.SCOUTING: (2 * fillable, niching.scout),
            Phase.BASIN_HOPPING: (min(6, 60_000 / run.budget), niching.hop_basins),
            Phase.DIGGING: (3 * fillable, niching.dig),
            Phase.STEPPING: (1.0, niching.step),
            Phase.ROAMING: (3.0, niching.roam),
        }
        yield from multistart.take()
        yield from hopping.lead()
        yield from share_out(run, moves, math.inf, self.gap)
