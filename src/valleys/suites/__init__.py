"""Benchmark functions."""

from valleys.suites._cec2013 import Problem, cec2013

__all__ = ["Problem", "cec2013"]
