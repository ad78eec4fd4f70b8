"""The global search of a fit. Start reading at `solve.py`, and then `multistart.py`."""
