"""The gate that every evaluation passes, and what it keeps: variables, journal and result."""
