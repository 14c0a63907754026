"""Formulas as functions."""

from codegen.bare import vectorize

__all__ = ["vectorize"]
