"""Whole distributions, from one solver for the forward and the backward equation."""
