"""One particular floor: making its scenario file, what it did with its lots, and what a policy would do there now."""
