"""Bounded integration: a short list of rules, a fixed budget, and a check of every answer."""

from derive.symbolic.integration.integrator import antiderivative, definite, value_at

__all__ = ["antiderivative", "definite", "value_at"]
