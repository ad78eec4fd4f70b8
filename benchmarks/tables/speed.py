"""Overhead, and the other costs of a run."""

import pandas as pd
from stored import RESULTS

from tables.common import markdown, own

OURS, PEERS = ["cma-es", "kbp-laf-cmaes", "auto"], ["modcma", "fcmaes", "cmaes", "pycma"]


def costs() -> pd.DataFrame:
    return pd.read_csv(own("speed", "overhead"), index_col=0)


def overhead() -> str:
    table = costs()[OURS + PEERS].rename_axis("µs per evaluation")
    table["`cma-es` / fastest peer"] = table["cma-es"] / table[PEERS].min(axis=1)
    return markdown(table.rename(columns={name: f"`{name}`" for name in OURS}), "{:.2f}")


def own_time() -> str:
    table = pd.read_csv(own("speed", "own_time"), index_col=0)
    return markdown(
        table.div(table.pop("pycma"), axis=0).rename_axis("Own time / pycma's"), "{:.2f}"
    )


def suite_speed() -> str:
    ours, theirs = pd.read_csv(RESULTS / "speed" / "suite.csv", index_col=0).sum()
    return (
        f"Together they take {ours:.1f} µs per point, and pygmo's {theirs / ours:.0f} times that."
    )


def _measured(*names: str) -> str:
    return markdown(pd.concat(pd.read_csv(own("speed", name), index_col=0) for name in names))


def operations() -> str:
    return _measured("utilisation", "replay", "runner")


def scale() -> str:
    return _measured("scale")


def complexity() -> str:
    return _measured("complexity")
