"""Evidence in and answers out, in blocks."""
