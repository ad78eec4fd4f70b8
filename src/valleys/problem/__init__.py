"""The problem as the user gave it: variables, constraints, and the record of an evaluation."""
