"""Leaders and Followers, alone and followed by CMA-ES."""

import math
from dataclasses import dataclass

from valleys.methods.method import Method
from valleys.methods.paper.leaders_and_followers import draw_leaders, follow
from valleys.search.cma.converge import converge
from valleys.search.cma.stopping import patient
from valleys.search.cma.strategy import Strategy
from valleys.search.protocol import Phase, Publish, Search
from valleys.search.run import Run

# Of the budget; and of the box. The source of LaF-CMA-ES was not available, so both are ours.
_EXPLORING = 0.6
_SIGMA = 0.01


@dataclass(frozen=True, kw_only=True)
class Laf(Method):
    """Leaders and Followers for the whole budget. It explores, and does not polish."""

    name = "laf"

    def search(self, run: Run) -> Search[None]:
        yield Publish(phase=Phase.LAF)
        yield from follow(run, (yield from draw_leaders(run)), math.inf)


@dataclass(frozen=True, kw_only=True)
class LafCmaEs(Method):
    """LaF for 60 % of the budget, then plain CMA-ES from its leaders, best first."""

    name = "laf-cma-es"

    def search(self, run: Run) -> Search[None]:
        yield Publish(phase=Phase.LAF)
        leaders = yield from follow(run, (yield from draw_leaders(run)), _EXPLORING * run.budget)
        yield Publish(phase=Phase.CMA_ES)
        while True:
            for start in leaders.points[leaders.values.argsort(kind="stable")]:
                yield from converge(run, Strategy(run, start, _SIGMA), patient())
