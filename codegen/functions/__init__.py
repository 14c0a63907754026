"""Formulas as functions: `lambdify` and `evaluate`."""

from derive.stored import former_names

__getattr__ = former_names(__name__)
