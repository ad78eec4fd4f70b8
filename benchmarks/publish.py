"""Rewrite the tables of the README and the manual from the stored results.

    python benchmarks/publish.py

A page asks for a table with a line such as `<!-- table: speed.overhead -->`, which names a function
in `tables/`, and a line `<!-- end -->`. A table says so if a search has changed since its runs were
made. Runs that current ones replace are deleted.
"""

import importlib
import re
from pathlib import Path

from stored import RESULTS
from tables import common

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
STALE = "*Some of these runs were made before the latest change to the search.*"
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


def publish() -> None:
    for path in superseded():
        path.unlink()
    for page in PAGES:
        page.write_text(rendered(page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    publish()
