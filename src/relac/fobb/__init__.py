"""Constraints, joins and first-order Bayes-ball. It knows no language."""
