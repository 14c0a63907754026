"""The arithmetics that formulas are evaluated in, and numbers that carry their error."""
