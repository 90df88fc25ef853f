"""Parametrized Bayesian networks."""
