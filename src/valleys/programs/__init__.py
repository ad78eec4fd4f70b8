"""External programs as objectives: their input decks, their outputs and their folders."""
