"""Recorded paths, and the tables that they are cut from."""
