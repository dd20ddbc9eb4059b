"""Finding a rule's best settings for a scenario, and the best of the rules."""
