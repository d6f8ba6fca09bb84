"""A regional blood service."""
