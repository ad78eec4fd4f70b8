"""Descents on a vector of residuals, and their Jacobian."""
