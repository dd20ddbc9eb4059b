"""Learned policies: their `networks`, the `learners` that fit them, `training`, its `runs`, and using `policies`."""
