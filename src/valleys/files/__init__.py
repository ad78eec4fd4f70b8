"""One reader for each kind of file that people save or type."""
