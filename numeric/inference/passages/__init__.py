"""Fits of an Exit to passage times alone."""
