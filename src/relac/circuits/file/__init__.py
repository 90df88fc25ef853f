"""The .ac file."""
