"""A stand-in for a simulator: the cost of a cascade of stirred tanks. It prints the cost last."""

import argparse
from pathlib import Path

parser = argparse.ArgumentParser()
parser.add_argument("--rate", type=float)
parser.add_argument("--stages", type=int)
parser.add_argument("--out", type=Path)
options = parser.parse_args()

left = [(1 + 1 / options.rate) ** -stage for stage in range(1, options.stages + 1)]
(options.out / "profile.txt").write_text("\n".join(map(str, left)))
print(f"unreacted share {left[-1]:.3%}")
print(100 * left[-1] + 1 / options.rate + 0.8 * options.stages)
