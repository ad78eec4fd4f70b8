"""What `noisy=True` makes of a method. Start reading at `method`."""
