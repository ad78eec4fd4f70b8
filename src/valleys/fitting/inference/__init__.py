"""What follows from a fit's problem and its answer, apart from the search."""
