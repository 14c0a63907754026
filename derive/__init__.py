"""Models, Itô calculus, generator equations and their solutions, in SymPy alone."""
