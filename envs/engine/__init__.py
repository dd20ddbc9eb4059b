"""The compiled simulator of one area, what a policy sees of it, and how a policy is measured in it."""
