import json
from importlib import metadata
from pathlib import Path

import pytest
from typer.testing import CliRunner

from gridloop.cli.commands import app
from gridloop.experiments import Report
from gridloop.solver import Result
from support import python, svg_texts

FILE = """
from gridloop import blocks as b
from gridloop.diagrams import Diagram
from helper_beside import VALUE

print("building")
diagram = Diagram(name="mine")
diagram.add("source", b.Constant(VALUE))
diagram.add("gain", b.Gain(2))
diagram.add("out", b.Gain(1))
diagram.chain(*diagram)
other = diagram.with_params({"gain.K": 5})

if __name__ == "__main__":
    raise SystemExit("the main part ran")
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(FILE)
    Path("helper_beside.py").write_text("VALUE = 3")
    Path("broken.py").write_text("from gridloop import blocks as b\n\nb.LossyLink(2)\n")
    Path("syntax.py").write_text("x = (\n")
    Path("empty.py").write_text("")


def gridloop(line, status=0):
    done = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def test_list():
    assert "coded-feeder" in gridloop("list").stdout


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("mine.py", 6),
        ("mine.py:other", 15),
        ("mine.py --set gain.K=-1 --set source.value=[4]", -4),
        ("mine.py --without gain", 3),
    ],
)
def test_run_a_users_file(line, value):
    gridloop(f"run {line} --steps 7 --seed 9 --out here")
    result = Result.load("here/run.npz")
    assert (result["out.y"].tolist(), result.seed) == ([[value]] * 7, 9)
    assert Path("here/run.png").read_bytes().startswith(b"\x89PNG")


def test_draw():
    gridloop("draw coded-feeder --without encoder,decoder --set channel.ebn0_db=2")
    texts = svg_texts(Path("out/coded-feeder/diagram.svg").read_text("utf-8"))
    assert "Eb/N0 = 2 dB" in texts
    assert "decoder" not in texts
    gridloop("draw coded-feeder --plain --out loop.dot")
    assert Path("loop.dot").read_text("utf-8").startswith("digraph")


def test_ablate_and_sweep():
    line = "mine.py --without gain --mse source.y,out.y --runs 3 --workers 2 --json"
    found = json.loads(gridloop(f"ablate {line} --out kept").stdout)
    assert [(r["variant"], r["mean"]) for r in found["rows"]] == [("full", 9), ("without gain", 0)]
    assert Report.load("kept/report.npz").runs == found["runs"] == 3
    rows = json.loads(gridloop(f"sweep {line} --over gain.K=1,3").stdout)["rows"]
    assert [(row["gain.K"], row["mean"]) for row in rows[::2]] == [(1, 0), (3, 36)]
    assert "other seed" in gridloop(f"ablate {line} --out kept --seed 1", 1).stderr


def test_vary_draws_each_run_s_parameter():
    line = "ablate mine.py --without gain --mse source.y,out.y --runs 20 --json --vary"
    gridloop(f"{line} gain.K=0.25 --out around")
    gridloop(f"{line} gain.K=uniform(4,1) --out scipy")
    for folder, low, high in ("around", 1.5, 2.5), ("scipy", 4, 5):
        report = Report.load(f"{folder}/report.npz")
        gains = report.drawn["gain.K"].to_numpy(float)
        assert low <= gains.min() < gains.max() <= high
        assert report.values("full", *report.metrics) == pytest.approx(9 * (gains - 1) ** 2)
    assert "no parameter 'k'" in gridloop(f"{line} gain.k=0.25", 1).stderr
    assert "exec" in gridloop(f"{line} gain.K=exec(1)", 1).stderr


@pytest.mark.filterwarnings("always:The best")
def test_tune_finds_the_gain_that_leaves_no_error():
    line = "tune mine.py --mse source.y,out.y --steps 3 --budget 200 --over"
    found = json.loads(gridloop(f"{line} gain.K=-2,3 --json --out best").stdout)
    assert found["params"]["gain.K"] == pytest.approx(1, abs=0.01)
    assert Path("best/tuning.png").exists()
    assert "bound" in gridloop(f"{line} gain.K=2,3").output
    assert "gain.K" in gridloop(f"{line} gain.K=3,2", 1).stderr
    assert "other" in gridloop(f"{line} gain.K=2,3 --metric other", 1).stderr


def test_the_scheduler_flag_reaches_a_cluster():
    script = """
import sys
from distributed import LocalCluster
from gridloop.cli.commands import app
with LocalCluster(n_workers=1, processes=False, protocol="tcp", host="127.0.0.1",
                  dashboard_address=None) as cluster:
    line = f"ablate coded-feeder --runs 4 --json --scheduler {cluster.scheduler_address}"
    app(line.split(), standalone_mode=False)
    assert cluster.scheduler.n_tasks == 4
"""
    done = python("-c", script, timeout=200)
    assert done.returncode == 0, done.stderr
    assert done.stdout == gridloop("ablate coded-feeder --runs 4 --json").stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run coded-feder", "Did you mean 'coded-feeder'?"),
        ("run missing.py", "There is no file missing.py"),
        ("run empty.py", "empty.py defines no 'diagram'"),
        ("run mine.py:b", "must be a Diagram"),
        ("run broken.py", "broken.py, line 3: LossyLink: delivery must be a probability"),
        ("run syntax.py", "syntax.py, line 1: SyntaxError"),
        ("run mine.py --set gain.K", "gives no value"),
        ("run mine.py --set gain.k=1", "'gain' has no parameter 'k'"),
        ("run mine.py --without gian", "Did you mean 'gain'?"),
        ("run mine.py --steps 0", "steps must be at least 1"),
        ("run mine.py --out mine.py", "mine.py: File exists"),
        ("run coded-feeder --without decoder", "still coded with RSC(7, 5)"),
        ("ablate mine.py", "Say what to measure"),
    ],
)
def test_a_mistake_gets_one_line(line, message):
    (text,) = gridloop(line, status=1).stderr.splitlines()
    assert text.startswith("Error: ")
    assert message in text


def test_help_does_not_import_the_library():
    assert "numpy" not in python("-c", "import sys, gridloop.cli; print(*sys.modules)").stdout


def test_a_run_lasts_as_long_as_its_recording():
    Path("log.csv").write_text("v\n" + "1\n" * 130)
    Path("replay.py").write_text(FILE.replace("b.Constant(VALUE)", "b.Recording('log.csv')"))
    gridloop("run replay.py --out .")
    assert Result.load("run.npz").steps == 130


def test_version():
    assert gridloop("--version").stdout == f"gridloop {metadata.version('gridloop')}\n"


def test_a_second_over_for_a_parameter_adds_its_values():
    done = gridloop("sweep mine.py --over gain.K=1,2 --over gain.K=5 --mse source.y,out.y --json")
    assert [row["gain.K"] for row in json.loads(done.stdout)["rows"]] == [1, 2, 5]


def test_a_study_that_exits_is_told_so():
    Path("exits.py").write_text("import sys\nsys.exit()")
    assert "exits.py, line 2: the study called sys.exit()" in gridloop("run exits.py", 1).stderr


def test_an_extra_of_any_name_stays_in_the_folder():
    names = ["../up", "V/Hz", "V:Hz", "nul", "a\0b"]
    extras = f"def extras(*_, **__): return zip({names}, 'abcde')"
    Path("mine.py").write_text(FILE + extras)
    gridloop("run mine.py --out deep/here")
    assert sorted(file.read_text() for file in Path("deep/here").glob("*.txt")) == [
        f"{c}\n" for c in "abcde"
    ]
    assert [file.name for file in Path("deep").iterdir()] == ["here"]
