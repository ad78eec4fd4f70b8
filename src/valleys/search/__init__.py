"""Building blocks. A search is a generator: it yields points of the unit cube, is sent values."""
