"""The five published rules, exact references and the planner."""
