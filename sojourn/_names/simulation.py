from numeric.check.checking import check
from numeric.simulation.simulators import simulate, simulate_exit, simulate_last_zero

__all__ = ["check", "simulate", "simulate_exit", "simulate_last_zero"]
