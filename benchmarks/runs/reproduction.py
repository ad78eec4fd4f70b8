"""Fails if a stored method's errors are over twice the published ones, as a weakened one's are.

python benchmarks/run.py reproduction
"""

import sys

from tables.study import beside_published, error_ratios

WEAKENED = 2

if __name__ == "__main__":
    print(beside_published())
    worst = error_ratios().max(axis=None)
    sys.exit(f"a method has {worst:.1f} times its published errors" if worst > WEAKENED else 0)
