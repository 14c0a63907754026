"""Itô calculus on a model: differentials, changes of variable and measure, moments, asymptotics."""
