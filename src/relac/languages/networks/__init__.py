"""Networks that are already ground."""
