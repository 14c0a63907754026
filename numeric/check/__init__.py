"""Checks a formula against simulated paths, which share nothing with it but the SDE."""
