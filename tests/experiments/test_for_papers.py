"""Named signals, LaTeX tables and figures that a journal takes."""

import re

import pytest

from gridloop import blocks as b
from gridloop.experiments import MSE, Mean, Report, ablate, sweep
from gridloop.experiments.reporting.latex import escaped
from gridloop.solver import Result, simulate
from support import chain, subsystem, svg_texts


@pytest.fixture
def d():
    d = chain(noise=b.GaussianNoise(1e-10), k=b.Gain(2))
    d.label("k", "Δf", "Hz")
    return d


def test_a_name_appears_in_drawings_plots_and_tables(d, tmp_path):
    simulate(d, 3, record=["k.y"]).save(tmp_path / "run.npz")
    result = Result.load(tmp_path / "run.npz")
    assert "Δf" in svg_texts(d.to_svg())
    assert list(result.to_pandas()) == ["Δf[0]"]
    assert result.plot().axes[0].get_ylabel() == "Δf (Hz)"
    assert result["Δf"] is result["k.y"]
    assert "power (Hz²)" in str(ablate(d, {"power": MSE("Δf", "noise.y")}, 3, runs=2))


def test_a_name_follows_its_signal_through_edits(d):
    def value(changed, name="Δf"):
        result = simulate(changed, 1, record=[name, "noise.y"])
        return (result[name] / result["noise.y"]).item()

    inner = subsystem(k=b.Gain(7))
    inner.label("k", "Δf")
    assert value(d.with_params({"k.K": 3})) == pytest.approx(3)
    assert value(d.replace("k", b.StateFeedback(5))) == pytest.approx(5)
    assert value(d.without("k")) == 1
    assert value(d.insert("more", inner, after="k")) == 2
    assert value(d.insert("more", inner, after="k"), "more/Δf") == pytest.approx(14)
    with pytest.raises(ValueError, match="Another signal is called"):
        d.label("noise", "Δf")


def numbers(line):
    found = re.findall(r"\$(-?[\d.]+)(?: \\times 10\^\{(-?\d+)\})?\$", line)
    return [float(f"{front}e{power or 0}") for front, power in found]


def test_a_latex_table_has_the_means_and_their_intervals(d, tmp_path):
    metrics = {"mse": MSE("k.y", "noise.y"), "curve": Mean("k.y", per="step")}
    found = sweep({"a_1 & b": d, "c": d}, {"k.K": [2.5, 3e5]}, metrics, 5, runs=9)
    text = found.to_latex(tmp_path / "t.tex", label="tab:k")
    assert text == (tmp_path / "t.tex").read_text("utf-8")
    rows = text.split("\\midrule\n")[1].split("\n\\bottomrule")[0].splitlines()[::2]
    for K, row in zip([2.5, 3e5], rows, strict=True):
        estimate = found[K]["a_1 & b", "mse"]
        assert numbers(row) == pytest.approx(
            [K, estimate.mean, estimate.low, estimate.high], 1e-3, 0
        )
        assert r" & a\_1 \& b & " in row
    found[2.5].save(tmp_path / "r.npz")
    assert "9 paired runs" in Report.load(tmp_path / "r.npz").to_latex()
    with pytest.raises(ValueError, match="Use plot"):
        found.to_latex(metrics=["curve"])


@pytest.mark.parametrize(
    ("text", "spelled"),
    [
        (r"\input{x} 5% #1", r"\textbackslash{}input\{x\} 5\% \#1"),
        ("Δω (s⁻¹)", r"$\Delta$$\omega$ (s\textsuperscript{$-$}\textsuperscript{1})"),
        ("[a]--b^", r"{[}a{]}-{}-b\textasciicircum{}"),
    ],
)
def test_text_stays_text_in_latex(text, spelled):
    assert escaped(text) == spelled


def test_a_plot_fits_a_column_and_has_no_type_3_fonts(d, tmp_path):
    report = ablate(d, {"mse": MSE("k.y", "noise.y")}, 5, runs=9)
    for figure in report.plot(), simulate(d, 5).plot():
        figure.savefig(tmp_path / "plot.pdf")
        assert figure.get_figwidth() == 3.5
        assert b"/FontFile2" in (pdf := (tmp_path / "plot.pdf").read_bytes())
        assert b"/Type3" not in pdf


def test_a_table_shares_a_power_of_ten_and_stacks_what_would_not_fit(d):
    metrics = {f"metric {i}": MSE("k.y", "noise.y") for i in range(7)}
    report = ablate(d, metrics, 5, runs=9)
    text, mean = report.to_latex(), report.mean("diagram", "metric 0")
    (power,) = set(re.findall(r"\(\$10\^\{(-\d+)\}\$ Hz", text))
    rows = [line for line in text.splitlines() if line.startswith("diagram")]
    assert [numbers(row)[0] * 10 ** int(power) / mean for row in rows] == pytest.approx(
        [1] * 3, 1e-3
    )
    assert text.startswith(r"\begin{table*}")
    assert report.to_latex(metrics="metric 0").startswith(r"\begin{table}")
