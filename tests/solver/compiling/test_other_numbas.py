import re

import pytest

from support import python

RUN = """
from gridloop import blocks as b
from gridloop.solver import respond
print(respond(b.Gain(2), u=[1], engine="python")["y"])
respond(b.Function(lambda u: 2 * u), u=[1], engine="compiled")
"""
BREAKS = [
    "import numba.core.serialize as module; del module.dumps",
    "import numba.core.lowering as module; del module.Lower",
    "import sys; sys.modules['numba'] = None",
]


@pytest.mark.parametrize("change", BREAKS)
def test_a_numba_that_breaks_the_engine_gives_one_message(change, tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDLOOP_CACHE_DIR", str(tmp_path))
    done = python("-c", change + RUN)
    assert done.stdout == "[[2.]]\n"
    assert done.stderr.count("Traceback") == 1
    assert 'is known to work: pip install "numba==' in done.stderr.splitlines()[-1]
    assert not re.search(r'File ".*/numba/', done.stderr)
