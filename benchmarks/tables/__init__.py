"""The tables of the manual, made from the stored results alone. See `publish.py`."""
