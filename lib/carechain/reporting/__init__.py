"""Running notebooks and turning them into reports. Internal: use the `carechain` command."""
