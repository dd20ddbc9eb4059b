"""A real floor: what it did with its lots, and what a policy would do there now."""
