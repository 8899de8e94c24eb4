import io
import sys
from types import SimpleNamespace

import IPython
import IPython.display
import pytest

from gridloop import blocks as b
from gridloop.solver import simulate
from gridloop.solver.planning import recent
from gridloop.solver.stepping import progress
from support import chain


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def work(monkeypatch):
    d = chain(noise=b.GaussianNoise(1))
    simulate(d, 1)
    monkeypatch.setattr(progress, "_QUIET", 0)
    monkeypatch.setattr(progress, "_REFRESH", 0)
    monkeypatch.setenv("TERM", "xterm")
    return lambda: simulate(d, 1000)


@pytest.mark.parametrize(("stream", "shown"), [(Terminal, True), (io.StringIO, False)])
def test_a_bar_shows_on_a_terminal_and_not_in_a_pipe(work, monkeypatch, stream, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    work()
    assert ("100%" in sys.stderr.getvalue()) == bool(sys.stderr.getvalue()) == shown


def test_a_bar_shows_in_a_notebook(work, monkeypatch):
    updates = []
    handle = SimpleNamespace(update=lambda data, raw: updates.append(data["text/html"]))
    monkeypatch.setattr(IPython, "get_ipython", lambda: SimpleNamespace(kernel=None))
    monkeypatch.setattr(IPython.display, "display", lambda *_, **__: handle)
    work()
    assert updates[-2:] == ['<progress value="1.000"></progress> simulating 100%', ""]


def test_a_long_compile_shows_its_progress_also_in_a_pipe(work, monkeypatch, caplog):
    monkeypatch.setattr(progress, "_LOGGED", 0)
    recent.forget()
    work()
    assert caplog.messages == [
        "gridloop: compiling blocks, 50%",
        "gridloop: compiling blocks, 100%",
    ]
