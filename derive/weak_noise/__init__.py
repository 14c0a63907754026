"""Escape over a barrier as the noise tends to 0, by Laplace's method."""
