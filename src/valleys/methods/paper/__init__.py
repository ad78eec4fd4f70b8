"""KbP-LaF-CMAES, the method of Liu, Qin and Zhou (2024). Start reading at `method`."""
