"""Simulation of the path from an origin to a threshold."""
