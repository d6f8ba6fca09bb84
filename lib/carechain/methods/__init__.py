"""General methods that know nothing of any study. Import each from its own module."""
