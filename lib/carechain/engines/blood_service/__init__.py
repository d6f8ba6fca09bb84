"""No engine of its own: the hook lends the blood service the routing engine's plans."""
