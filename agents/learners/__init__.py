"""The learning algorithms. A learner is a file here, and an entry in `training.recipes`."""
