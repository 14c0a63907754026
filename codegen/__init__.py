"""SymPy expressions as NumPy functions, mpmath functions, compiled kernels and source text."""

from derive import stored  # noqa: F401 (a pickle may be the first to import this package)
