"""SymPy expressions as NumPy functions, mpmath functions, compiled kernels and source text."""
