"""One module for each measurement. Start one with `python benchmarks/run.py NAME`."""
