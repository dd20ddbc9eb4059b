"""The learning algorithms and their parts. `learner.Learner` says how to add one."""
