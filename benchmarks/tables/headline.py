"""The README's figures."""

import numpy as np
import pandas as pd
from problems.landscapes import LANDSCAPES
from scipy.stats import gmean
from stored import read_all

from tables import costly, fitting, gradients, optima, searches, speed
from tables.common import by_rows, own, side_by_side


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


def _fit_time() -> tuple[str, str]:
    table = pd.read_csv(own("fits", "speed"), index_col=0).drop("plate")
    ours, theirs = (1e3 * gmean(table[solver]) for solver in ("no start", "lmfit"))
    return f"{ours:.0f} ms, with no start", f"{theirs:.1f} ms, lmfit from a good start"


def _coverage() -> tuple[str, str]:
    """Of the fits that are used as they should be, and that lmfit can make too."""
    kinds = read_all(own("fits", "coverage")).groupby("problem").mean()
    kinds = kinds.drop(fitting.MISUSED).dropna(subset="lmfit errors")
    ours, theirs = (
        f"{kinds[n].min():.0%} to {kinds[n].max():.0%}" for n in ("errors", "lmfit errors")
    )
    return ours, f"{theirs}, lmfit"


def _small_budgets() -> tuple[str, str]:
    means = costly.errors().agg(gmean)
    return f"{means['auto']:.2%}", f"{means['GP']:.2%}, Optuna's GPSampler"


def _workers() -> tuple[str, str]:
    row = searches.workers_and_peers()
    return f"{row['valleys']:.0%}", f"{row['Its share']:.0%}, {row['Best peer']}"


def _gradients() -> tuple[str, str]:
    verdicts = np.array([verdict for _, verdict in gradients.verdicts().values()])
    return str(sum(verdicts > 0)), f"{sum(verdicts < 0)}, basinhopping or multistart L-BFGS-B"


def headline() -> str:
    rows = {
        "NIST's 27 certified fits, with no start: runs that succeed": _fits(),
        "The time of a typical fit": _fit_time(),
        "How often its 95 % ranges hold the truth, by kind of fit": _coverage(),
        "22 mixed, constrained or noisy problems: error in 30 to 150 evaluations": _small_budgets(),
        "BBOB, 10 variables: targets reached in 500 evaluations": _targets("BBOB, D = 10", 50),
        "The same in 2,000": _targets("BBOB, D = 10", 200),
        "The same in 100,000": _targets("BBOB, D = 10", 10_000),
        "The same with 16 workers and uneven times, in the time of 200 evaluations": _workers(),
        f"{len(LANDSCAPES)} landscapes in 30 to 2000 variables with a gradient: significant wins": (
            _gradients()
        ),
        "Twelve problems from practice: significant wins": _wins("real"),
        "Six sums of unlike parts: significant wins": _wins("mixed"),
        "CEC2006, constrained: solved in 500 evaluations per variable": _constrained(),
        "CEC2013 niching suite: global optima found": _niching(),
        "CMA-ES overhead per evaluation, 10 variables": _overhead(10),
        "The same with 30": _overhead(30),
    }
    return by_rows({name: {"valleys": a, "Best peer": b} for name, (a, b) in rows.items()})
