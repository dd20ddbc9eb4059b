"""Many comparisons from one file, in one table."""
