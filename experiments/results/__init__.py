"""From the tallies of runs to figures with intervals, as typed records."""
