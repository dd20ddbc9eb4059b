"""Comparisons, statistics, sweeps and reports."""
