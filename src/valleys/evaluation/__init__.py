"""From points to values: in this process, on workers, or through an external program."""
