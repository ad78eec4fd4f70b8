"""Shares a budget among short searches, by what is paying."""

from collections.abc import Callable

from valleys.search.run import Run, Search
from valleys.search.tune import P

Move = Callable[[], Search[object]]


def share_out(run: Run, moves: dict[str, tuple[float, Move]], until: float, gap: float | None = None) -> Search[None]:
    """Run next the move that is furthest behind its share. A gain raises that share."""
    clocks = {name: 0.0 for name, (share, _) in moves.items() if share > 0}
    credit = dict.fromkeys(clocks, 0.0)
    while run.used < until:
        run.phase = name = min(clocks, key=clocks.__getitem__)
        share, move = moves[name]
        used, before = run.used, run.achieved(gap)
        yield from move()
        paid = run.gained(before, gap)
        if not (cost := run.used - used):  # it has nothing to do just now
            clocks[name] = min(c for other, c in clocks.items() if other != name) + 1e-3
            continue
        credit[name] = credit[name] * 0.5 ** (cost / (0.03 * run.budget)) + paid * P("cred", 1)
        clocks[name] += cost / (share * (1 + min(credit[name], 4)))
