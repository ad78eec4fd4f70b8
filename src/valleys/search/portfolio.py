"""Shares a budget among short searches, by what is paying.

It is weighted fair queueing: each move has a virtual clock that advances by its cost over its
weight, and the move whose clock is furthest behind runs next.
"""

from collections.abc import Callable, Mapping

from valleys.search.protocol import Publish, Search
from valleys.search.run import Run

Move = Callable[[], Search[object]]
Weight = float | Callable[[], float]  # The latter is asked anew for each block.
_HALF_LIFE = 0.03  # of the budget, spent on a move, after which its gains count half
_MOST_CREDIT = 4


def share_out(
    run: Run, moves: Mapping[str, tuple[Weight, Move]], until: float, gap: float | None = None
) -> Search[None]:
    """Run next the move that is furthest behind its weight. A gain raises it for a while.

    A move with no weight or nothing to do is passed over, and saves up no time. It ends early if
    all are.
    """

    def weight_of(name: str) -> float:
        weight = moves[name][0]
        return weight() if callable(weight) else weight

    clocks = dict.fromkeys(moves, 0.0)
    credit = dict.fromkeys(moves, 0.0)
    while run.used < until:
        used = run.used
        before = run.achieved(gap)
        for name in sorted(clocks, key=clocks.__getitem__):
            if (weight := weight_of(name)) > 0:
                yield Publish(phase=name)
                yield from moves[name][1]()
            if run.used > used:
                break
        else:
            return
        cost = run.used - used
        now = clocks[name]
        clocks = {other: max(clock, now) for other, clock in clocks.items()}
        credit[name] *= 0.5 ** (cost / (_HALF_LIFE * run.budget))
        credit[name] += run.gained(before, gap)
        weight = weight_of(name) or weight
        if run.achieved(gap)[1] <= before[1]:  # time that finds a wanted valley is not charged
            clocks[name] += cost / (weight * (1 + min(credit[name], _MOST_CREDIT)))
