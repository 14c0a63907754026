"""Settings shared by the tests, the docstring examples and the manual's examples."""

import atexit
import gc
import os
import shutil
import tempfile

from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
# Test processes already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Leave the user's kernel cache alone.
if "SOJOURN_CACHE_DIR" not in os.environ:
    os.environ["SOJOURN_CACHE_DIR"] = tempfile.mkdtemp(prefix="sojourn-kernels-")
    atexit.register(shutil.rmtree, os.environ["SOJOURN_CACHE_DIR"], ignore_errors=True)

# SymPy makes millions of small objects, and the default collector would scan them all too often.
gc.set_threshold(100_000, 20, 100)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
