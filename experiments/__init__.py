"""Comparing policies, alone or in sweeps, and the jobs that end in a comparison."""
