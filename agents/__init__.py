"""Learned policies.

`networks` has their shapes, `learners` the algorithms that fit them, `training` the loop that drives a learner, `run`
a run's settings and folder, and `policies` the means to use the result.
"""
