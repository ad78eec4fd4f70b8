"""Rewrite the tables of the README and the manual from the stored results.

    python benchmarks/publish.py

A page asks for a table with a line such as `<!-- table: speed.overhead -->`, which names a function
in `tables/`, and a line `<!-- end -->`. Our own results of earlier revisions are deleted.
"""

import importlib
import re
from pathlib import Path

from stored import RESULTS
from tables.common import own

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
_SLOT = re.compile(r"^(<!-- table: (\w+)\.(\w+) -->)$.*?^(<!-- end -->)$", re.DOTALL | re.MULTILINE)


def _filled(slot: re.Match) -> str:
    opening, module, function, closing = slot.groups()
    table = getattr(importlib.import_module(f"tables.{module}"), function)()
    return f"{opening}\n{table}\n{closing}"


def rendered(text: str) -> str:
    return _SLOT.sub(_filled, text)


def superseded() -> list[Path]:
    return [
        path
        for path in RESULTS.rglob("*@source-*.csv")
        if path != own(path.parent.relative_to(RESULTS), path.name.partition("@")[0])
    ]


if __name__ == "__main__":
    for path in superseded():
        path.unlink()
    for page in PAGES:
        page.write_text(rendered(page.read_text("utf-8")), "utf-8")
