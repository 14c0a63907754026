"""Special functions with error bounds."""
