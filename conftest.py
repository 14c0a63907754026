"""Settings shared by the tests, the docstring examples and the manual's examples."""

import os

from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
# Test processes already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
