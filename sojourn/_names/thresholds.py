from numeric.threshold.simulators import (
    simulate_final_passage,
    simulate_local_time,
    simulate_threshold,
)

__all__ = ["simulate_final_passage", "simulate_local_time", "simulate_threshold"]
