"""Whole models: their structure, their refusals and their Python."""

import runpy
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from typer.testing import CliRunner

from gridloop import simulink
from gridloop.cli.commands import app
from gridloop.experiments import Mean, sweep
from gridloop.solver import simulate
from simulink_files import CONTAINERS, B, write
from support import ROOT

ODD = ' a/b.c\n"""+x\\α'  # noqa: RUF001
LAG = {
    "in": B("Inport"),
    "lag": B("TransferFcn", "in", Numerator="gain", Denominator="[T 1]"),
    "goto": B("Goto", "lag", GotoTag="far", TagVisibility="global"),
    "out": B("Outport", "lag"),
    "through": B("Outport", "in", Port=2),
}
MODEL = {
    "step": B("Step", Time=0, After="b", signal="demand"),
    "skipped": B("Gain", "step", Gain="nothing", Commented="through"),
    "gone": B("S-Function", "step", Commented="on"),
    ODD: B("SubSystem", "skipped", inside=LAG, mask={"T": "2*lambda"}, code="gain = I(2) / T;"),
    "other": B("SubSystem", inside={"from": B("From", GotoTag="far"), "y": B("Outport", "from")}),
    "bus": B("BusCreator", (ODD, 2), "other", "gone", Inputs=3),
    "pick": B("BusSelector", "bus", OutputSignals="signal2,demand"),
    "scope": B("Scope", "pick", ("pick", 2)),
}
VARIABLES = {"b": 3, "lambda": 0.25, "I": [1, 2]}


def run(model, d=None):
    found = simulate(d or model.diagram, model.steps, record=model.record, engine="python")
    return np.hstack([found[port] for port in model.record])


@pytest.mark.parametrize("container", CONTAINERS)
def test_masks_tags_buses_comments_and_names(tmp_path, container):
    model = simulink.load(write(tmp_path, MODEL, container), VARIABLES, dt=0.5)
    expected = np.c_[12 * (1 - np.exp(-np.arange(5))), [3] * 5]
    np.testing.assert_allclose(run(model), expected, atol=1e-5)
    assert model.port(ODD.replace("/", "//") + "/lag").endswith("/lag.y")
    assert model.port("pick", 2) == model.record[1]


def test_the_python_passes_ruff_and_its_keywords_can_be_swept(tmp_path):
    model = simulink.load(write(tmp_path, MODEL), VARIABLES, dt=0.5)
    model.to_python(file := tmp_path / "study.py")
    ruff = [sys.executable, "-m", "ruff", "check", "--config", ROOT / "pyproject.toml", file]
    assert subprocess.run(ruff, cwd=tmp_path, capture_output=True, text=True).stdout.startswith(
        "All"
    )
    diagram = runpy.run_path(file)["diagram"]
    np.testing.assert_array_equal(run(model, diagram()), run(model))
    np.testing.assert_allclose(run(model, diagram(I=[0, 4]))[:, 0], 2 * run(model)[:, 0], atol=1e-5)
    found = sweep(diagram, {"b": [1, 5]}, {"m": Mean(model.record[1])}, 3, runs=1, engine="python")
    assert list(found.to_pandas()["mean"]) == [1, 5]


def test_a_variable_that_is_built_in_anywhere_is_no_keyword(tmp_path):
    system = {"a": B("Constant", Value="T * k"), "z": B("UnitDelay", "a", SampleTime="T")}
    assert (
        "def diagram(*, k=2):"
        in simulink.load(write(tmp_path, system), {"T": 1, "k": 2}).to_python()
    )


def test_widths_and_sample_times_go_round_a_loop(tmp_path):
    system = {
        "delay": B("Delay", "sum", DelayLength=1),
        "sum": B("Sum", "delay", "mux"),
        "mux": B("Mux", "one", "step", Inputs=2),
        "one": B("Constant", SampleTime=0.5),
        "step": B("Step", Time=0.6),
        "out": B("Outport", "sum"),
    }
    found = run(simulink.load(write(tmp_path, system), dt=0.25))
    np.testing.assert_array_equal(
        found.T, [[1, 1, 2, 2, 3, 3, 4, 4, 5], [0, 0, 0, 0, 1, 1, 2, 2, 3]]
    )


@pytest.mark.parametrize(
    "split", [B("Demux", "bus", Outputs=2), B("BusSelector", "bus", OutputSignals="signal1")]
)
def test_a_signal_keeps_its_rate_in_a_bus(tmp_path, split):
    system = {
        "slow": B("DigitalClock", SampleTime=0.5),
        "fast": B("DigitalClock", SampleTime=0.25),
        "bus": B("BusCreator", "slow", "fast", Inputs=2),
        "split": split,
        "delay": B("UnitDelay", "split", SampleTime=-1),
        "out": B("Outport", "delay"),
    }
    found = run(simulink.load(write(tmp_path, system)))
    np.testing.assert_array_equal(found.ravel(), [0, 0, 0, 0, 0.5, 0.5, 1, 1, 1.5])


def test_a_variable_in_the_wrong_case_is_pointed_out(tmp_path):
    path = write(tmp_path, {"c": B("Constant", Value="Ki")}, PreLoadFcn="Ki = 1")
    with pytest.warns(UserWarning, match="Nothing reads ki, but there is Ki"):
        simulink.load(path, {"ki": 2})


def test_an_fcn_with_comparisons_compiles(tmp_path):
    system = {"t": B("Clock"), "f": B("Fcn", "t", Expr="3 / (u >= 0) * (u > 0 && !(u == 2))")}
    found = simulate(simulink.load(write(tmp_path, system), dt=1).diagram, 3)
    assert list(found["f.y"].ravel()) == [0, 3, 0]


def test_algebraic_loops_are_solved(tmp_path):
    system = {
        "r": B("Constant", Value="[6 12]"),
        "sum": B("Sum", "r", "a", "b", Inputs="+--"),
        "a": B("Gain", "sum", Gain=2),
        "b": B("Gain", "sum", Gain=3),
        "log": B("ToWorkspace", "sum"),
    }
    np.testing.assert_allclose(run(simulink.load(write(tmp_path, system), dt=1)), [[1, 2]] * 3)


def test_one_error_lists_everything(tmp_path):
    inside = {"f": B("S-Function"), "g": B("Gain", Gain="a * b", Fresh="on")}
    system = {"s": B("SubSystem", inside=inside), "i": B("Integrator", ExternalReset="rising")}
    system["q"] = B("Gain", OutDataTypeStr="int8", Gain="c")
    with pytest.raises(ValueError, match="cannot be run") as caught:
        simulink.load(write(tmp_path, system))
    for word in "'s/f'", "a is missing", "b is missing", "c is missing", "Fresh", "rising", "int8":
        assert word in str(caught.value)


@pytest.mark.parametrize("container", CONTAINERS)
def test_a_file_that_is_cut_short(tmp_path, container):
    data = (path := write(tmp_path, MODEL, container)).read_bytes()
    for length in range(0, len(data) - 5, 97):
        path.write_bytes(data[:length])
        with pytest.raises(ValueError, match="damaged|not text"):
            simulink.load(path, VARIABLES)


def test_physical_networks_and_files_past_a_limit(tmp_path):
    with pytest.raises(ValueError, match="physical network"):
        simulink.load(write(tmp_path, {"p": B("PMIOPort")}))
    deep = LAG
    for _ in range(51):
        deep = {"s": B("SubSystem", inside=deep)}
    with pytest.raises(ValueError, match="50 deep"):
        simulink.load(write(tmp_path, deep))
    for part, message in (" " * (65 << 20), "64 MB"), ("<!DOCTYPE a><a/>", "document type"):
        with zipfile.ZipFile(
            tmp_path / "m.slx", "w", zipfile.ZIP_DEFLATED, compresslevel=1
        ) as file:
            file.writestr("simulink/blockdiagram.xml", part)
        with pytest.raises(ValueError, match=message):
            simulink.load(tmp_path / "m.slx")


def test_the_commands(tmp_path):
    system = {"k": B("Constant", Value="k"), "one": B("Constant")}
    path, out, invoke = str(write(tmp_path, system)), str(tmp_path / "m.py"), CliRunner().invoke
    assert "k is missing" in invoke(app, ["draw", path]).output
    assert invoke(app, ["convert", path, "--variables", "k=2", "--out", out]).exit_code == 0
    measure = ["--mse", "k.y,one.y", "--runs", "1", "--json"]
    assert "49" in invoke(app, ["sweep", out, "--over", "k=8", *measure]).output
    assert "36" in invoke(app, ["ablate", path, "--variables", "k=7", *measure]).output
