"""What a journal tells about its run, read without the objective."""
