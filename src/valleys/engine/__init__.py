"""The gate that every evaluation passes, with its ledger, its cache, and the rounds of a run."""
