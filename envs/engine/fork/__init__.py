"""Forks: copies of a simulator whose future is drawn afresh, given what has been observed."""
