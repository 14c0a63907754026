"""The path until it leaves an interval."""

from derive.exit.problem import Exit

__all__ = ["Exit"]
