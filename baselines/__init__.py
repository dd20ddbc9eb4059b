"""What a learned policy is measured against. A rule is a file here, and a line in `registry`."""
