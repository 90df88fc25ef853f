"""The back end that traces variable elimination."""
