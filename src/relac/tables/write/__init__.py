"""Answers and samples in each output format."""
