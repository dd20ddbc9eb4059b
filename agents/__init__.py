"""Learned policies: their `networks`, the `learners` that fit them, their `training`, and using them as `policies`."""
