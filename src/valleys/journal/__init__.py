"""The journal of a run: its format, its writer, and what can be read from it."""
