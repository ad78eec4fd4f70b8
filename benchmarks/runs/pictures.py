"""Draw the manual's pictures, from real runs.

python benchmarks/run.py pictures
"""

import contextlib
import runpy
from pathlib import Path
from unittest import mock

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

import valleys
from valleys.methods.paper import basins, leaders_and_followers

FOLDER = Path(__file__).parents[2] / "docs" / "pictures"
LEADER = {"color": "#d55e00", "edgecolor": "white", "s": 60, "zorder": 3, "label": "leaders"}
BLUE = "#0072b2"


def ripples(x: np.ndarray) -> np.ndarray:
    """A bowl on the unit square, with dips 1/7 apart along x₁ and 1/4 apart along x₂."""
    z = x - [0.66, 0.38]
    return np.sum(9 * z**2 - np.cos(2 * np.pi * z * [7, 4]), axis=-1)


def watch_the_method() -> tuple[dict[str, list], valleys.Result]:
    """The batches of each phase, the populations at each merge, and the perturbed leaders."""
    seen, batches, merge = {"merges": [], "stalled": []}, [], leaders_and_followers._merge

    def recorded(rows: np.ndarray) -> np.ndarray:
        batches.append(rows.copy())
        return ripples(rows)

    def merging(run, leaders, followers):
        seen["merges"].append((leaders.points.copy(), followers.points.copy()))
        return merge(run, leaders, followers)

    class Watched(valleys.methods.KbpLafCmaes):
        def _perturb(self, run, points, sizes):
            seen["stalled"].append(points.copy())
            return super()._perturb(run, points, sizes)

    with mock.patch.object(leaders_and_followers, "_merge", merging):
        result = valleys.minimize(
            recorded,
            [(0, 1)] * 2,
            method=Watched(),
            budget=20_000,
            vectorized=True,
            seed=1,
            callback=lambda now: seen.setdefault(now.phase, []).append(batches[-1]),
        )
    return seen, result


def draw_the_method() -> Figure:
    seen, result = watch_the_method()
    figure = Figure(figsize=(11, 4.3), layout="constrained")
    scan, chase, shake = panels = figure.subplots(1, 3, sharex=True, sharey=True)
    axis = np.linspace(0, 1, 200)
    heights = ripples(np.stack(np.meshgrid(axis, axis), axis=-1))
    for panel in panels:
        panel.contourf(axis, axis, heights, 14, cmap="Greys_r", alpha=0.55)
        panel.set(aspect="equal", xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[])

    lines = seen["basins"][1:]
    for line in lines:
        scan.plot(*line.T, color=BLUE)
    dips = np.vstack([line[basins.dips(ripples(line))] for line in lines])
    scan.scatter(*dips.T, color=BLUE, edgecolor="white", zorder=3, label="minima on a scan")
    sizes = result.basin_sizes
    cell = Rectangle(result.x - sizes / 2, *sizes, fill=False, lw=2, label="the basin sizes")
    scan.add_patch(cell)
    scan.set_title("1. Scans measure the basins")

    leaders, followers = seen["merges"][1]
    chase.scatter(*leaders.T, **LEADER)
    chase.scatter(*followers.T, color=BLUE, marker="^", edgecolor="white", s=60, label="followers")
    chase.set_title("2. Followers catch up, and merge")

    before, after = seen["stalled"][0], seen["kbp"][0]
    shake.scatter(*before.T, **LEADER)
    shake.quiver(*before.T, *(after - before).T, angles="xy", scale_units="xy", scale=1, width=5e-3)
    shake.scatter(*after.T, facecolor="none", edgecolor=LEADER["color"], s=60, label="perturbed")
    shake.set_title("3. Stalled leaders are perturbed")
    for panel in panels:
        panel.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)
    return figure


def himmelblau(x: np.ndarray) -> float:
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


if __name__ == "__main__":
    draw_the_method().savefig(FOLDER / "method.png", dpi=90)
    found = valleys.find_optima(himmelblau, [(-6, 6)] * 2, budget=20_000, seed=0)
    found.plot(FOLDER / "himmelblau.png")
    with contextlib.chdir(FOLDER):
        examples = FOLDER.parents[1] / "examples"
        for script in [examples / "enso.py", *sorted(examples.glob("gallery/*.py"))]:
            runpy.run_path(str(script), run_name="__main__")
