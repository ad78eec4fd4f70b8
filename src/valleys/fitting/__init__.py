"""Curve fits: the user's data and model as residuals, and a result with error bars."""
