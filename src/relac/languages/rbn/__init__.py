"""Primula's relational Bayesian networks."""
