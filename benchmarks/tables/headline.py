"""The README's figures."""

from tables import fitting, optima, searches, speed
from tables.common import by_rows, side_by_side


def _targets(suite: str, budget: int) -> tuple[str, str]:
    row = searches.shares()[suite, budget]
    return f"{row['valleys']:.0%}", f"{row['Its share']:.0%}, {row['Best peer']}"


def _fits() -> tuple[str, str]:
    counts = fitting.solved("nist")
    shares = counts["solved"] / counts["runs"]
    peer = shares.drop("fit").idxmax()
    return f"{shares['fit']:.0%}", f"{shares[peer]:.0%}, {peer.replace('-', ' ')}"


def _wins(suite: str) -> tuple[str, str]:
    runs = side_by_side(suite, "auto")
    tallies = {peer: searches.wins_and_losses(runs, peer) for peer in runs.columns[1:]}
    peer = min(tallies, key=lambda peer: tallies[peer][0] - tallies[peer][1])
    return str(tallies[peer][0]), f"{tallies[peer][1]}, {searches.NAMES.get(peer, peer)}"


def _constrained() -> tuple[str, str]:
    shares = side_by_side("constrained", "auto").xs(("cec2006", 500), level=(0, 3)).mean()
    return f"{shares['auto']:.0%}", f"{shares['SLSQP']:.0%}, SLSQP"


def _niching() -> tuple[str, str]:
    record = optima.PUBLISHED["RS-CMSA-ESII"][0]
    return f"{optima.niching_by_seed()['peak_ratio'].mean():.1%}", f"{record:.1%}, RS-CMSA-ESII"


def _overhead(dim: int) -> tuple[str, str]:
    costs = speed.costs().loc[f"D = {dim}"]
    peer = costs[speed.PEERS].idxmin()
    return f"{costs['cma-es']:.1f} µs", f"{costs[peer]:.1f} µs, {peer}"


def headline() -> str:
    rows = {
        "NIST's 27 certified fits, with no start: runs that succeed": _fits(),
        "BBOB, 10 variables: targets reached in 500 evaluations": _targets("BBOB, D = 10", 50),
        "The same in 2,000": _targets("BBOB, D = 10", 200),
        "The same in 100,000": _targets("BBOB, D = 10", 10_000),
        "Twelve problems from practice: significant wins": _wins("real"),
        "Six sums of unlike parts: significant wins": _wins("mixed"),
        "CEC2006, constrained: solved in 500 evaluations per variable": _constrained(),
        "CEC2013 niching suite: global optima found": _niching(),
        "CMA-ES overhead per evaluation, 10 variables": _overhead(10),
        "The same with 30": _overhead(30),
    }
    return by_rows({name: {"valleys": a, "Best peer": b} for name, (a, b) in rows.items()})
