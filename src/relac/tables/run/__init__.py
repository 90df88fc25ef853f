"""Streams blocks through a circuit, on threads or on a cluster."""
