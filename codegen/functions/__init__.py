"""Formulas as functions: `lambdify` and `evaluate`."""
