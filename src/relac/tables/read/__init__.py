"""Evidence from files and data frames, in blocks."""
