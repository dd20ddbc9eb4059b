"""The jobs that users run: training, which is the main one, comparing, sweeps, the suite, studies and recording."""
