"""The C++ inner loops. Arrays must be C-contiguous and of exactly the stated type."""

# Search

# Elimination

# Passes

# Tables
