"""Stochastic differentials and integrals as values, and the changes of model that they give."""
