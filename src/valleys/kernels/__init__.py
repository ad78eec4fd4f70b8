"""Compiled arithmetic shared by the searches and the benchmark suites."""
