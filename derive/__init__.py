"""Models, Itô calculus, generator equations and their solutions, in SymPy alone."""

from derive import stored  # noqa: F401 (a pickle may be the first to import this package)
