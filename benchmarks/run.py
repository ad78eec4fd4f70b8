"""Run one measurement of `runs/`, and store its results.

python benchmarks/run.py NAME [ARGUMENT ...]
"""

import runpy
import sys
from pathlib import Path

if __name__ == "__main__":
    names = sorted(path.stem for path in Path(__file__).with_name("runs").glob("[a-z]*.py"))
    if len(sys.argv) < 2 or sys.argv[1] not in names:
        sys.exit(f"{__doc__}\nNAME is one of: {', '.join(names)}")
    runpy.run_module(f"runs.{sys.argv.pop(1)}", run_name="__main__", alter_sys=True)
