"""L u = (k + s) u for many s at once: eigenvalues, and functions of time by Laplace inversion."""
