"""ProbLog programs and LPADs."""
