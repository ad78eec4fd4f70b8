"""`minimize` beside its peers."""

import itertools

import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu
from stored import TARGETS, read, read_all

from tables.common import ALPHA, by_rows, lead, markdown, own, side_by_side
from valleys.study.statistics import rank_rows

NAMES = {
    "auto": "valleys",
    "scipy-de": "differential evolution",
    "scipy-annealing": "dual annealing",
    "pycma-bipop": "BIPOP-CMA-ES",
}


def reached(errors: pd.DataFrame, targets: np.ndarray = TARGETS) -> pd.DataFrame:
    shares = errors.apply(lambda column: (column.to_numpy()[:, None] <= targets).mean(axis=1))
    return shares.where(errors.notna())


def _whole_seeds(changes: pd.Series) -> pd.Series:
    """A slow peer has fewer seeds. One counts only if it has been run on every problem."""
    return changes[changes.notna().groupby("seed").transform("all")]


def against_the_best(cell: pd.DataFrame) -> dict[str, object]:
    """The best peer is the one that we lead by least, on the runs that both have."""
    ours = cell.iloc[:, 0]
    leads = {peer: _whole_seeds(ours - cell[peer]) for peer in cell.columns[1:]}
    best = min((peer for peer in leads if len(leads[peer])), key=lambda peer: leads[peer].mean())
    shared = cell.loc[leads[best].index]
    return {
        "valleys": shared.iloc[:, 0].mean(),
        "Best peer": NAMES.get(best, best),
        "Its share": shared[best].mean(),
        "Lead": lead(leads[best]),
        "Runs": str(len(shared)),
        "Peers": str(sum(len(changes) > 0 for changes in leads.values())),
    }


def shares() -> dict[tuple[str, int], dict[str, object]]:
    errors = side_by_side("small", "auto").combine_first(side_by_side("bbob", "auto"))
    errors = errors[["auto", *errors.columns.drop("auto")]]
    index = errors.index.to_frame()
    dims = index["dim"].where(index["suite"] == "bbob", 0)
    return {
        (f"BBOB, D = {dim}" if dim else "Classic", budget): against_the_best(cell)
        for (dim, budget), cell in reached(errors).groupby([dims, index["evals_per_dim"]])
    }


def _budgets(least: int, most: int) -> str:
    rows = {f"{n}, {b}·D": row for (n, b), row in shares().items() if least <= b <= most}
    return by_rows(rows, "{:.3f}")


def tiny_budgets() -> str:
    return _budgets(0, 50)


def larger_budgets() -> str:
    return _budgets(100, 10_000)


def wins_and_losses(runs: pd.DataFrame, peer: str) -> tuple[int, int, int]:
    """Problems that differ by a rank-sum test, on equally many runs. Also that number of runs."""
    both, signs = runs[["auto", peer]].dropna().map(lambda value: float(f"{value:.6g}")), []
    for _, problem in both.groupby("problem"):
        statistic, p = mannwhitneyu(*problem.to_numpy().T)
        signs.append(np.sign(statistic - len(problem) ** 2 / 2) if p < ALPHA else 0)
    return signs.count(-1), signs.count(1), len(both) // len(signs)


def _tallies(runs: pd.DataFrame) -> dict[str, str]:
    return {
        NAMES.get(peer, peer): "{}–{} ({})".format(*wins_and_losses(runs, peer))
        for peer in runs.columns[1:]
    }


def cec2013_ranks() -> str:
    runs = side_by_side("cec2013", "auto").groupby("dim")
    ranks = {f"D = {d}": rank_rows(cell.groupby("problem").mean()).mean() for d, cell in runs}
    return markdown(pd.DataFrame(ranks).T.rename(columns=NAMES), "{:.2f}")


def wins() -> str:
    cec2013 = side_by_side("cec2013", "auto").groupby("dim")
    rows = {f"CEC2013, D = {dim}": _tallies(runs) for dim, runs in cec2013}
    rows["From practice"] = _tallies(side_by_side("real", "auto"))
    return by_rows(rows | {"Sums of parts": _tallies(side_by_side("mixed", "auto"))})


def known_optima() -> str:
    runs = pd.read_csv(own("known", "auto"), index_col=0)
    solved = [f"{row.solved:.0f} of {row.runs:.0f}" for row in runs.itertuples()]
    columns = {"Solved": solved, "Median evaluations": runs["evaluations"]}
    return markdown(pd.DataFrame(columns), "{:,.0f}")


def precision() -> str:
    return markdown(pd.read_csv(own("precision", "auto"), index_col=0), "{:.0e}")


def noise() -> str:
    gaps = side_by_side("noise", "noisy")
    names = {
        "noisy": "`noisy=True`",
        "cmaes-lr-adapt": "cmaes, `lr_adapt`",
        "pycma-noise-handler": "pycma, `NoiseHandler`",
    }
    rows = {}
    for budget, logs in np.log(gaps + 1e-6).groupby("evals_per_dim"):
        row = np.exp(logs.mean())
        best = row.drop("noisy").idxmin()
        ratio = lead(logs["noisy"] - logs[best], f"{row['noisy'] / row[best]:.2f}")
        rows[f"{budget}·D"] = {**row.rename(names), "Ours / the better peer's": ratio}
    return by_rows(rows, "{:.2g}")


def noise_coverage() -> str:
    covered = read(own("noise", "coverage"))
    share = f"{covered.mean():.1%} of {len(covered)} runs"
    return f"The reported `fun` is within two `fun_error` of the truth in {share}."


def _every_peer(cells: dict[str, pd.DataFrame]) -> str:
    rows = {
        name: {**cell.mean().rename(NAMES), "Lead": against_the_best(cell)["Lead"]}
        if cell.iloc[:, 1:].notna().any(axis=None)
        else {**cell.mean().rename(NAMES), "Lead": ""}
        for name, cell in cells.items()
    }
    return by_rows(rows, "{:.3f}")


def constraints() -> str:
    cells = side_by_side("constrained", "auto").groupby(["suite", "evals_per_dim"])
    return _every_peer({f"{suite.upper()}, {budget}·D": cell for (suite, budget), cell in cells})


def deceptive() -> str:
    kinds = {"ripples": "Concentric ripples", "wells": "A narrow well"}
    cells = side_by_side("deceptive", "auto").groupby("suite")
    unlimited = read(own("deceptive", "unlimited")).groupby("suite").mean()
    rows = {
        f"{kinds[kind]}, {len(cell)} runs": {
            **cell.mean().rename(NAMES),
            "Lead": against_the_best(cell)["Lead"],
            "valleys, with no budget": unlimited[kind],
        }
        for kind, cell in cells
    }
    return by_rows(rows, "{:.2f}")


def choices() -> str:
    cells = reached(side_by_side("choices", "auto"), np.logspace(1, -3, 21))
    return _every_peer({f"{budget}·D": cell for budget, cell in cells.groupby("evals_per_dim")})


_TIMES = {
    "equal": "Equal times",
    "batches": "Uneven, in batches",
    "uneven": "Uneven, `asynchronous=True`",
    "pointwise": "By the point, `asynchronous=True`",
}


def workers() -> str:
    rows: dict[str, dict[str, str]] = {}
    for count, (times, title) in itertools.product((4, 16, 128), _TIMES.items()):
        runs = read_all(own("parallel", f"{count}-{times}")).reset_index()
        names = np.where(
            runs["suite"] == "bbob", "BBOB, D = " + runs["dim"].astype(str), "practice"
        )
        for name, cell in runs.groupby(names, sort=False):
            busy = f" ({cell['busy'].mean():.0%} busy)" * (times == "batches")
            row = rows.setdefault(f"{count}, {name}", dict.fromkeys(_TIMES.values(), ""))
            row[title] = f"{cell['score'].mean():.2f}{busy}"
    return by_rows(rows, corner="Workers, problems")


def workers_and_peers() -> dict[str, object]:
    runs = side_by_side("parallel", "16-uneven").dropna()
    row = against_the_best(runs)
    return row | {"Best peer": str(row["Best peer"]).replace("-", " ")}


def workers_beside_peers() -> str:
    return by_rows({"16, BBOB, D = 10, uneven": workers_and_peers()}, "{:.2f}")


def optuna() -> str:
    rows = {}
    for trials in (100, 1000):
        runs = pd.read_csv(own("optuna", str(trials)))
        logs = np.log((runs["valleys"] + 1e-8) / (runs["TPE"] + 1e-8))
        rows[str(trials)] = {
            "Lower than TPE on": f"{sum(logs < 0)} of {len(logs)}",
            "Error / TPE's": lead(logs, f"{np.exp(logs.mean()):.2g}"),
        }
    return by_rows(rows, corner="Trials")
