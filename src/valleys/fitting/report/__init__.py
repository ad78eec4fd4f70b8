"""What a fit says of itself: notes, a summary and pictures."""
