"""Hindsight: the best schedule for arrivals that are all known, as a limit for any policy."""
