"""From a lot history to a scenario: reading its steps, and finding in them how the floor is built and run."""
