"""The problems that the benchmarks and some tests solve."""
