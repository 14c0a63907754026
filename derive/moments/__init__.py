"""Means, variances and path-wise solutions at a fixed time."""
