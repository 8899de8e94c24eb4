import gc
import os
from pathlib import Path

# Test processes share the cores, and BLAS threads that wait for one are very slow.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The tests keep their compiled kernels apart from the user's.
os.environ.setdefault("GRIDLOOP_CACHE_DIR", str(Path(__file__).parents[1] / "build" / "cache"))
# Compiling and plotting make many objects, which the usual threshold scans again and again.
gc.set_threshold(50_000, 20, 20)
