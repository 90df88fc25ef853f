"""Ace's .ac and .lmap files."""
