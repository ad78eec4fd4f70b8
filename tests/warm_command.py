"""What the tests' fork server loads once, so that each run of the command need not."""

import importlib
import os
import runpy
import sys

import valleys

if "pytest" not in sys.modules:
    for name in (
        "cli",
        "fitting.report.plotting",
        "fitting.data.tabular",
        "journal.page",
        "study.report",
    ):
        importlib.import_module(f"valleys.{name}")
    valleys.minimize(sum, [(0, 1)] * 2, method="cma-es", budget=30, seed=0)


def run(arguments, folder, environment, streams):
    os.chdir(folder)
    os.environ.update(environment)
    for descriptor, path in enumerate(streams, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), descriptor)
    sys.argv[1:], sys.path[:0] = arguments, [str(folder)]
    runpy.run_module("valleys", run_name="__main__")
