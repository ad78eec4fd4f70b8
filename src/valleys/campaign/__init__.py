"""Experiments by hand: the next settings, from nothing but a table of the earlier ones."""
