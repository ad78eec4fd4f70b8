"""Names the code that made a stored result, so that a stale one cannot pass for current."""

import hashlib
from pathlib import Path

import valleys

RELEASED = "b2b0d4c"
# What can change a run's result. Docs, the command and the study cannot.
_DECISIVE = "engine", "kernels", "methods", "search", "fitting"


def current() -> str:
    package, digest = Path(valleys.__file__).parent, hashlib.sha256()
    for folder in _DECISIVE:
        for path in sorted((package / folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return f"source-{digest.hexdigest()[:10]}"
