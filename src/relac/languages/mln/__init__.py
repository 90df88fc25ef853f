"""Markov logic: weighted first-order formulas in .mln files, with their .db evidence."""
