"""Simulators: they survey a model, choose a kernel and its steps, and run it on any executor."""
