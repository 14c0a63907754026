"""The public names, an area a module."""
