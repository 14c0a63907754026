"""A scalar, time-homogeneous model on an interval, and its Green's function."""
