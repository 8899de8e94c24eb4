import pytest
from typer.testing import CliRunner

from gridloop.cli.commands import app
from gridloop.cli.parsing import bundled
from gridloop.experiments import Report


@pytest.mark.parametrize("name", bundled())
def test_every_study_runs_to_its_end(name, tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDLOOP_TRACEBACK", "1")
    line = ["run", name, "--runs", "2", "--out", str(tmp_path)]
    assert CliRunner().invoke(app, line, catch_exceptions=False).exit_code == 0
    assert (tmp_path / "diagram.svg").exists()
    assert len(list(tmp_path.glob("*.png"))) >= 3
    assert len(Report.load(tmp_path / "ablation.npz").variants) >= 2
