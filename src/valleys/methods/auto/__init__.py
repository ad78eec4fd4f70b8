"""The default method. Start reading at `plan`."""
