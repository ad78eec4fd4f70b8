"""What a fit minimises. Workers import this package, so it stays clear of Numba."""
