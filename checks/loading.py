"""Late imports that Ctrl-C cannot leave half done."""

import functools
import importlib
from concurrent.futures import ThreadPoolExecutor
from typing import Any


@functools.cache
def loaded(module: str) -> Any:
    """Only the main thread is interrupted, so another one imports, and finishes in any case."""
    pool = ThreadPoolExecutor(1)
    try:
        return pool.submit(importlib.import_module, module).result()
    finally:
        pool.shutdown(wait=False)
