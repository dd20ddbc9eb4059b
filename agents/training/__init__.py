"""The loop that runs any learner: what it learns on, its validation and its checkpoints."""
