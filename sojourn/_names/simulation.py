from numeric.simulation.simulators import simulate, simulate_exit, simulate_last_zero

__all__ = ["simulate", "simulate_exit", "simulate_last_zero"]
