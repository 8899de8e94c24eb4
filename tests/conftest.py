import os
from pathlib import Path

# The tests keep their compiled kernels apart from the user's.
os.environ.setdefault("GRIDLOOP_CACHE_DIR", str(Path(__file__).parents[1] / "build" / "cache"))
