"""The README's figures."""

from collections import Counter

import pandas as pd
from scipy.stats import gmean

from tables import design, fitting, searches, speed
from tables.common import by_rows, own, side_by_side

Row = tuple[str, str]  # the result, and the peer


def _tally(wins: int, losses: int, problems: int) -> str:
    return f"{wins} won, {problems - wins - losses} tied, {losses} lost"


def _targets(suite: str, budget: int) -> Row:
    row = searches.shares()[suite, budget]
    return f"{row['valleys']:.0%} of targets against {row['Its share']:.0%}", row["Best peer"]


def _fits() -> Row:
    counts = fitting.solved("nist")
    shares = counts["solved"] / counts["runs"]
    peer = shares.drop("fit").idxmax()
    return f"{shares['fit']:.0%} solved against {shares[peer]:.0%}", peer.replace("-", " ")


def _fit_time() -> Row:
    table = pd.read_csv(own("fits", "speed"), index_col=0).drop("plate")
    ratio = gmean(table["no start"] / table["lmfit"])
    return f"{ratio:.0f} times as long", "lmfit from a good start"


def _design() -> Row:
    counts = Counter(row["Verdict"] for row in design.verdicts().values())
    return _tally(counts["ahead"], counts["behind"], counts.total()), "The best of five, on each"


def _wins(runs: pd.DataFrame) -> Row:
    tallies = {peer: searches.wins_and_losses(runs, peer) for peer in runs.columns[1:]}
    peer = min(tallies, key=lambda peer: tallies[peer][0] - tallies[peer][1])
    problems = runs.index.get_level_values("problem").nunique()
    return _tally(*tallies[peer][:2], problems), searches.NAMES.get(peer, peer)


def _overhead(dim: int) -> Row:
    costs = speed.costs().loc[f"D = {dim}"]
    peer = costs[speed.PEERS].idxmin()
    return f"{costs['auto'] / costs[peer]:.1f} times as long", peer


def headline() -> str:
    rows = {
        "NIST's 27 certified fits, with no start": _fits(),
        "The time of a typical fit, with no start": _fit_time(),
        "18 design problems in 10 to 1000 variables": _design(),
        "12 problems from practice": _wins(side_by_side("real", "auto")),
        "CEC2013 in 30 variables": _wins(side_by_side("cec2013", "auto").xs(30, level="dim")),
        "BBOB in 10 variables, 500 evaluations": _targets("BBOB, D = 10", 50),
        "BBOB in 10 variables, 100,000 evaluations": _targets("BBOB, D = 10", 10_000),
        "The optimiser's own time in 10 variables": _overhead(10),
    }
    return by_rows({name: {"valleys": a, "Peer": b} for name, (a, b) in rows.items()})
