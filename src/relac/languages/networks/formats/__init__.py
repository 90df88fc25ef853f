"""One file a network format."""
