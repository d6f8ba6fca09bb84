"""Keeps the import in the 0.1 manual's example of a new study working."""
