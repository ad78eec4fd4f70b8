"""Models of the objective, fitted to the evaluations so far."""
