"""Running several policies on the same lots, and pairing each with the best rule."""
