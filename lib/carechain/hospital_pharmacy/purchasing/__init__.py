"""What a purchasing office adds to the paper: suppliers' minimums, budgets and shared storage, and its orders."""
