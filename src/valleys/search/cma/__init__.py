"""The one CMA-ES: its distribution, its arithmetic, its loop and the rules that end it."""
