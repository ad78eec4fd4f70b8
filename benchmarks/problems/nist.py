"""NIST's 27 certified nonlinear regressions. See NOTICE.md."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from valleys.files.formula import Expression

FOLDER = Path(__file__).parent / "data" / "nist"
CERTIFIED = json.loads((FOLDER / "certified.json").read_text())


class Problem(NamedTuple):
    model: Callable
    x: np.ndarray
    y: np.ndarray
    size: int
    goal: float  # a sum of squares that counts as the best


def problem(name: str) -> Problem:
    """The model takes its parameters unnamed, so a caller says how many there are."""
    facts, table = CERTIFIED[name], np.genfromtxt(FOLDER / f"{name}.csv", delimiter=",", names=True)
    curve, columns = Expression(facts["model"]), [n for n in table.dtype.names if n != "y"]
    names = [f"b{k + 1}" for k in range(len(facts["parameters"]))]

    def model(x: np.ndarray, *parameters: float) -> np.ndarray:
        return curve(dict(zip(columns + names, [*np.atleast_2d(x), *parameters], strict=True)))

    x = np.array([table[column] for column in columns]).squeeze()
    y = Expression(facts["response"])({"y": table["y"]})
    return Problem(model, x, y, len(names), facts["rss"] * (1 + 1e-6) + 1e-20)
