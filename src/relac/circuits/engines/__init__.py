"""The upward and downward passes."""
