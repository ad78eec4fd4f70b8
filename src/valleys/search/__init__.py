"""What the methods share. A piece that only one method uses lives with that method."""
