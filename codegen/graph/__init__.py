"""A formula as a graph of operations, and its evaluation over arrays."""
