"""A day that is running: planning it again, and what each crew is told. None of this is in the paper."""
