"""Benchmark studies: plan, run, store, statistics and report. Used through `valleys study`."""
