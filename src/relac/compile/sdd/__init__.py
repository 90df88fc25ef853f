"""The SDD back end."""
