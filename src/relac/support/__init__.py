"""Errors, limits, files, text, XML and arrays, which every room uses."""
