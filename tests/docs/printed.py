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
_COUNTS = re.compile(r"nfev|evaluation|searches|were all known|'feasible'")
_FAILURES = re.compile(r"\([\d,]+ failed\)")  # Their number is a matter of chance.
_AN_OPTIMUM = re.compile(r"    [* ] \S+ +\[")
_OF_A_COUNT = 0.5  # Counts follow the path of a search.
_OF_A_VALUE = 1e-3
_LEFT_OF_ZERO = 1e-6
_BREAK = "\f\n"


def outputs(page, folder):
    """Each Python block of a page, with what it prints. The blocks run as one script."""
    examples = list(_EXAMPLE.finditer(page.read_text("utf-8")))
    script = "".join(f"{example[1]}\nprint(end={_BREAK!r})\n" for example in examples)
    Path(folder, "page.py").write_text(script, "utf-8")
    out = subprocess.check_output([sys.executable, "page.py"], cwd=folder, encoding="utf-8")
    return list(zip(examples, out.split(_BREAK)[:-1], strict=True))


def agree(shown, printed):
    """Compare every word exactly, and every number within a tolerance.

    Other libraries round differently, so a seeded search takes another path to the same answer.
    """
    texts = [_FAILURES.sub("(some failed)", text.strip()) for text in (shown, printed)]
    lines = [_in_one_order(text.splitlines()) for text in texts]
    return len(lines[0]) == len(lines[1]) and all(map(_lines_agree, *lines))


def _in_one_order(lines):
    """Optima of equal depth are listed in the order that rounding gives them."""

    def place(line):
        return [round(float(number), 4) + 0.0 for number in _NUMBER.findall(line)]

    optima = iter(sorted(filter(_AN_OPTIMUM.match, lines), key=place))
    return [next(optima) if _AN_OPTIMUM.match(line) else line for line in lines]


def _lines_agree(shown, printed):
    first, second = _NUMBER.split(shown), _NUMBER.split(printed)
    words = [[part.split() for part in parts[::2]] for parts in (first, second)]
    numbers = [[float(part.replace(",", "")) for part in parts[1::2]] for parts in (first, second)]
    tolerance = _OF_A_COUNT if _COUNTS.search(shown) else _OF_A_VALUE
    return words[0] == words[1] and all(
        math.isclose(a, b, rel_tol=tolerance, abs_tol=_LEFT_OF_ZERO)
        for a, b in zip(*numbers, strict=True)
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
