"""A model as numbers: its coefficients, roots, jumps and ends."""
