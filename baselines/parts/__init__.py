"""What several rules are built from."""
