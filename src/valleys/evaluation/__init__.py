"""From points to values: in this process, or on workers."""
