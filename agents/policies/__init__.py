"""From what a user calls a policy, such as a name, a run folder or a model, to something that acts."""
