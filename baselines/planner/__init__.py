"""The planner: a search over the futures that fit the forecast."""
