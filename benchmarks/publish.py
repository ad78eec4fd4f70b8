"""Rewrite the tables of the README and the manual from the stored results.

    python benchmarks/publish.py [--measured-here]

A page asks for a table with a line such as `<!-- table: speed.overhead -->`, which names a function
in `tables/`, and a line `<!-- end -->`. A table says so if a search has changed since its runs were
made. Runs that current ones replace are deleted.
"""

import argparse
import importlib
import json
import re
from pathlib import Path

import revision
from stored import RESULTS
from tables import common

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
STALE = "*Some of these runs were made before the latest change to the search.*"
_ELSEWHERE = (
    "The stored runs were made with other libraries or another kind of processor, so a change to "
    "a search cannot be seen here. To publish benchmarks that you ran here, add --measured-here. "
    "Every table that you did not run again is then marked as out of date."
)
_SLOT = re.compile(r"^(<!-- table: (\w+)\.(\w+) -->)$.*?^(<!-- end -->)$", re.DOTALL | re.MULTILINE)


def _filled(slot: re.Match) -> str:
    opening, module, function, closing = slot.groups()
    common.stale.clear()
    table = getattr(importlib.import_module(f"tables.{module}"), function)()
    return "\n".join([opening, table, *["", STALE] * bool(common.stale), closing])


def rendered(text: str) -> str:
    return _SLOT.sub(_filled, text)


def superseded() -> list[Path]:
    return [
        path
        for path in RESULTS.rglob(f"*@{common.KEY}.csv")
        if path.parts[len(RESULTS.parts)] != "quick" and "raw" not in path.parts[-2:]
        if path != common.own(str(path.parent.relative_to(RESULTS)), path.name.partition("@")[0])
    ]


def publish(measured_here: bool) -> None:
    # Other rounding moves the keys too, and that would pass for a change to every search.
    if measured_here or revision.rounds_as_published():
        revision.KEYS.write_text(json.dumps(revision.measured_now(), indent=1) + "\n")
        for path in superseded():
            path.unlink()
    else:
        print(_ELSEWHERE)
    for page in PAGES:
        page.write_text(rendered(page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--measured-here", action="store_true", help="take the keys from this machine from now on"
    )
    publish(parser.parse_args().measured_here)
