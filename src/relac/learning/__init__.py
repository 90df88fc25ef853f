"""Fitting a model's numbers to data, through its circuit."""
