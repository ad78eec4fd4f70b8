"""EBOwithCMAR: `method`, and its two halves."""
