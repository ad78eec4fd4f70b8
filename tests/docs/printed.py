"""What the pages' examples print. Run as a script, it writes that into the pages."""

import math
import re
import subprocess
import sys
import tempfile
from pathlib import Path

_EXAMPLE = re.compile(
    r"```python\n((?:(?!```).)*)```(?:\n\n```text\n((?:(?!```).)*)```)?", re.DOTALL
)
_NUMBER = re.compile(r"(-?\d[\d,]*\.?\d*(?:e[-+]?\d+)?(?<!,))")
_BREAK = "\f\n"


def outputs(page, folder):
    """Each Python block of a page, with what it prints. The blocks run as one script."""
    examples = list(_EXAMPLE.finditer(page.read_text("utf-8")))
    script = "".join(f"{example[1]}\nprint(end={_BREAK!r})\n" for example in examples)
    Path(folder, "page.py").write_text(script, "utf-8")
    out = subprocess.check_output([sys.executable, "page.py"], cwd=folder, encoding="utf-8")
    return list(zip(examples, out.split(_BREAK)[:-1], strict=True))


def agree(shown, printed):
    """In every word, and in each number to four digits, or within what a search leaves of a 0."""
    first, second = _NUMBER.split(shown), _NUMBER.split(printed)
    words = [[part.split() for part in parts[::2]] for parts in (first, second)]
    numbers = [[float(part.replace(",", "")) for part in parts[1::2]] for parts in (first, second)]
    return words[0] == words[1] and all(
        math.isclose(a, b, rel_tol=1e-4, abs_tol=1e-8) for a, b in zip(*numbers, strict=True)
    )


if __name__ == "__main__":
    root = Path(__file__).parents[2]
    for page in [*map(Path, sys.argv[1:])] or [root / "README.md", *root.glob("docs/**/*.md")]:
        text = page.read_text("utf-8")
        with tempfile.TemporaryDirectory() as folder:
            for example, printed in reversed(outputs(page, folder)):
                if printed and not agree(example[2] or "", printed):
                    block = f"```python\n{example[1]}```\n\n```text\n{printed}```"
                    text = text[: example.start()] + block + text[example.end() :]
        page.write_text(text, "utf-8")
