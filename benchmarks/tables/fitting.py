"""`fit` and `least_squares` beside their peers."""

import numpy as np
import pandas as pd
from problems.likelihoods import LIKELIHOODS
from problems.noises import NOISES
from problems.simulated_fits import KINDS
from stored import read, read_all

from tables.common import by_rows, lead, own, side_by_side

SUITES = {"nist": "NIST", "everyday": "Everyday"}
MOST_CALLS = 30_000
MISUSED = list(KINDS)[-3:]


def solved(suite: str) -> pd.DataFrame:
    """The runs that reach the best fit, and all runs, of each solver."""
    seconds = side_by_side(f"fits/{suite}", "fit")
    return pd.DataFrame({"solved": np.isfinite(seconds).sum(), "runs": seconds.count()})


def without_a_start() -> str:
    rows: dict[str, dict[str, str]] = {}
    for suite, title in SUITES.items():
        for solver, hits, runs in solved(suite).itertuples():
            name = "`valleys.fit`" if solver == "fit" else solver.replace("-", " ")
            rows.setdefault(name, {})[title] = f"{hits / runs:.0%} of {runs}"
        median = read(own(f"fits/{suite}", "fit")).median()
        rows.setdefault("Median time of `fit`", {})[title] = f"{median:.2f} s"
    return by_rows(rows, corner="Runs that reach the best fit")


def speed() -> str:
    table, rows = pd.read_csv(own("fits", "speed"), index_col=0), {}
    plate = table.loc["plate"]
    table = table.drop("plate")
    seeds = len({name.rpartition(", ")[2] for name in table.index})
    names = {
        "no start": "No start",
        "no start, vectorized": "No start, `vectorized=True`",
        "good start": "lmfit's start",
        "local": 'lmfit\'s start, `search="local"`',
    }
    for solver, name in names.items():
        ratio = np.exp(np.log(table[solver] / table["lmfit"]).mean())
        hits = f"{table[f'{solver} solved'].sum():.0f} of {len(table)}"
        rows[name] = {"Time / lmfit's": f"{ratio:.1f}", "Best fit reached": hits}
    plates = {
        "no start": "A plate, no start",
        "no start, vectorized": "A plate, no start, `vectorized=True`",
    }
    for solver, name in plates.items():
        rows[name] = {
            "Time / lmfit's": f"{plate[solver] / plate['lmfit']:.1f}",
            "Best fit reached": f"{seeds * plate[f'{solver} solved']:.0f} of {seeds * 384}",
        }
    return by_rows(rows)


def coverage() -> str:
    runs = read_all(own("fits", "coverage")).groupby("problem", sort=False).mean().loc[list(KINDS)]
    cells = runs.rename(columns=lambda name: name if "lmfit" in name else name.capitalize())
    return by_rows(cells.map(lambda share: "" if np.isnan(share) else f"{share:.0%}").T.to_dict())


def differential_equations() -> str:
    calls = side_by_side("fits/ode", "least_squares")
    calls["minimize"] = read(own("fits/ode", "minimize"))
    logs = np.log(calls.clip(upper=MOST_CALLS))
    names = {
        "least_squares": "`valleys.least_squares`",
        "restarted-SciPy": "SciPy's `least_squares`, restarted",
        "minimize": "`valleys.minimize` on the sum of squares",
    }
    rows = {}
    for solver, name in names.items():
        gaps = logs[solver] - logs["least_squares"]
        rows[name] = {
            "Solved": f"{np.isfinite(calls[solver]).sum()} of {len(calls)}",
            "Calls, against the first row": lead(gaps, f"× {np.exp(gaps.mean()):.2f}"),
        }
    return by_rows(rows)


def calibration() -> str:
    runs = side_by_side("fits/ngspice", "least_squares")
    logs, rows = np.log(runs.clip(upper=MOST_CALLS)), {}
    for solver, name in {"least_squares": "`valleys fit`", "restarted-SciPy": "SciPy"}.items():
        gaps = logs[solver] - logs["least_squares"]
        rows[name] = {
            "Median": runs[solver].median(),
            "Mean": runs[solver].mean(),
            "Most": runs[solver].max(),
            "Against the first row": lead(gaps, f"× {np.exp(gaps.mean()):.2f}"),
        }
    return by_rows(rows, "{:,.0f}", f"Runs of ngspice, {len(runs)} seeds")


def error_bars() -> str:
    """The worst parameter's coverage, and the widest one's median width over what it need be."""
    runs = read_all(own("error_bars", "coverage"))
    rows = {}
    for name in (*NOISES, *LIKELIHOODS):
        kind = runs.xs(name, level="problem").dropna(axis=1, how="all")
        misses, halves, peer_misses, peer_halves = (
            kind.filter(regex=f"^{part}").to_numpy()
            for part in ("miss", "half", "peer miss", "peer half")
        )
        widths = np.nanmedian(halves, axis=0) / np.quantile(misses, 0.95, axis=0)
        rows[name] = {
            "Coverage": f"{(misses <= halves).mean(axis=0).min():.0%}",
            "Width / need": f"{widths.max():.2f}",
            "Peer's coverage": f"{(peer_misses <= peer_halves).mean(axis=0).min():.0%}",
        }
    return by_rows(rows)


def likelihoods() -> str:
    rows = {}
    for name, runs in read_all(own("likelihoods", "iminuit")).groupby("problem"):
        sides = runs[["ours", "good start", "poor start"]]
        reached = sides.le(sides.min(axis=1) + 0.01, axis=0).sum()
        alike = runs[(runs["converged"] == 1) & ((runs["ours"] - runs["good start"]).abs() < 0.01)]
        rows[name] = {
            "No start": f"{reached['ours']} of {len(runs)}",
            "iminuit, truth": f"{reached['good start']}",
            "iminuit, poor start": f"{reached['poor start']}",
            "Values differ by": f"{alike['value gap'].max():.1%}",
            "Errors differ by": f"{alike['error gap'].max():.1%}",
            "Our calls": f"{runs['nfev'].median():,.0f}",
        }
    return by_rows({name: rows[name] for name in LIKELIHOODS}, corner="Best maximum reached")
