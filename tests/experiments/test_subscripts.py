"""Subscripts in drawings, plots and LaTeX, only where they were asked for."""

import random
import xml.etree.ElementTree as ET

import pytest
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text

from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.diagrams.drawing.figure import _Painter
from gridloop.experiments import Mean, Report, Sweep, ablate, plot_curves, sweep
from gridloop.experiments.reporting.latex import escaped
from gridloop.formats.subscripts import runs, subscripted
from gridloop.solver import Result, simulate
from gridloop.solver.results.style import literal, wrapped
from support import SVG, chain, subsystem

PYTHON = {"engine": "python"}


def drawn(label):
    """The letters that Matplotlib sets, with each stretch of small ones in «»."""
    if "$" not in label:
        return label
    glyphs = MathTextParser("path").parse(label).glyphs
    full = max(glyph[1] for glyph in glyphs)
    letters = (chr(code) if size == full else f"«{chr(code)}»" for _, size, code, *_ in glyphs)
    return "".join(letters).replace("»«", "")


def texts(figure):
    figure.draw_without_rendering()
    return {drawn(line) for text in figure.findobj(Text) for line in text.get_text().split("\n")}


def svg_runs(svg):
    lines = (text for text in ET.fromstring(svg).iter(f"{SVG}text") if len(text))
    return [list(text.itertext()) for text in lines]


def labelled(name="ΔP_tie", size=1, **options):
    d = chain(source=b.Constant([1.0] * size), k=b.Gain(2))
    d.label("k", name, "V_rms", **options)
    return d


@pytest.mark.parametrize(
    ("spelling", "shown"),
    [
        ("ΔP_tie (pu)", "ΔP«tie» (pu)"),
        ("x_12/x_ω", "x«12»/x«ω»"),
        ("P_{tie, a_1}e", "P«tie, a_1»e"),
        ("x̂_k̂[0]", "x̂«k̂»[0]"),
        ("x_1_2_3", "x«1»_2_3"),
        *((text, text) for text in ["_x", "a _x", "x_", "x__1", "x_{}", "x_{1", "{x}", "x_{{1}}"]),
    ],
)
def test_the_rule(spelling, shown):
    text = subscripted(spelling)
    assert text == spelling
    assert "".join(f"«{run}»" if lowered else run for run, lowered in runs(text)) == shown


def test_without_the_option_an_underscore_is_text():
    d = labelled()
    assert ">ΔP_tie<" in d.to_svg()
    assert "ΔP_tie (V_rms)" in texts(simulate(d, 3, **PYTHON).plot())
    report = ablate({"k_1": d}, {"J_a": Mean("k.y")}, 3, runs=2, **PYTHON)
    assert {"k_1", "J_a (V_rms)"} <= texts(report.plot())
    assert r"J\_a (V\_rms)" in report.to_latex()
    with pytest.raises(ValueError, match="subscripts must be True or False"):
        labelled(subscripts="no")


def test_a_saved_result_keeps_subscripts_in_plots_and_the_spelling_in_tables(tmp_path):
    d = labelled(subscripts=True)
    simulate(d, 3, record=["k.y"], **PYTHON).save(tmp_path / "run.npz")
    result = Result.load(tmp_path / "run.npz")
    assert {"ΔP«tie» (V«rms»)", "ΔP«tie»"} <= texts(result.plot("ΔP_tie", elements=[0]))
    assert list(result.to_pandas()) == ["ΔP_tie[0]"]
    assert svg_runs(d.with_params({"k.K": 3}).to_svg()) == [["ΔP", "tie"]]


def test_a_path_stays_plain_and_an_outer_label_wins():
    inner = subsystem(k=b.Gain(2))
    inner.label("k", "dP/dt_1", subscripts=True)
    d = chain(source=b.Constant(1), area_a=inner)
    assert "area_a/dP/dt«1»" in texts(simulate(d, 3, record="area_a/dP/dt_1", **PYTHON).plot())
    assert svg_runs(d.to_svg()) == [["dP/dt", "1"]]
    d.label("area_a", "plain_one")
    assert "plain_one" in texts(simulate(d, 3, record="plain_one", **PYTHON).plot())


def test_folded_chains_keep_their_subscripts():
    d = Diagram()
    for i in 1, 2, 3:
        d.chain(d.add(f"step{i}", b.Step()), d.add(f"k{i}", b.Gain(2)))
        d.label(f"k{i}", f"P_{{m,{i}}}", subscripts=True)
    assert svg_runs(d.to_svg()) == [["P", "m,1", "…", "P", "m,3"]]


@pytest.mark.parametrize("anchor", ["start", "end"])
def test_in_a_png_or_pdf_the_runs_follow_each_other(anchor):
    svg = labelled("W_{m w}+x_1", subscripts=True).to_svg()
    (line,) = (text for text in ET.fromstring(svg).iter(f"{SVG}text") if len(text))
    line.attrib |= {"x": "100", "y": "50", "text-anchor": anchor}
    painter = _Painter(figure := Figure(dpi=960))
    painter.paint(line, Figure(dpi=10).dpi_scale_trans)  # ten dots to a pixel
    places = [text.get_window_extent() for text in figure.artists]
    assert [text.get_position()[1] for text in figure.artists] == pytest.approx([50, 52.4] * 2)
    assert [p.x1 for p in places[:-1]] == pytest.approx([p.x0 for p in places[1:]], abs=5)
    assert (places[0].x0 if anchor == "start" else places[-1].x1) == pytest.approx(1000, abs=5)


def test_a_saved_report_keeps_a_labels_subscripts_and_has_its_own_on_request(tmp_path):
    variants = {"k_1": labelled(size=2, subscripts=True), "k_2": labelled(size=2, subscripts=True)}
    metrics = {"J_a": Mean("ΔP_tie", per="state"), "J_b": Mean("source.y")}
    ablate(variants, metrics, 3, runs=2, **PYTHON).save(tmp_path / "r.npz")
    report = Report.load(tmp_path / "r.npz")
    assert {"ΔP«tie»[1]", "J_a (V«rms»)", "k_2"} <= texts(report.plot())
    assert {"ΔP«tie»[1]", "J«a» (V«rms»)", "J«b»", "k«2»"} <= texts(report.plot(subscripts=True))
    assert r"k\_1 $\Delta$P\textsubscript{tie}{[}0{]}" in report.to_latex()
    table = report.to_latex(caption="At T_d = 5%", subscripts=True)
    assert r"\caption{At T\textsubscript{d} = 5\%. 2 paired" in table
    assert r"\_" not in table
    assert report.to_pandas().element[0] == "ΔP_tie[0]"


def test_a_sweep_lowers_its_keywords_but_no_address(tmp_path):
    def build(T_d):
        return chain(source=b.Constant(T_d), my_gain=b.Gain(2))

    params = {"T_d": [1, 2], "my_gain.K": [3, 1e308]}
    found = sweep({"v_1": build}, params, {"J_a": Mean("my_gain.y")}, 3, runs=2, **PYTHON)
    found.save(tmp_path / "s.npz")
    found = Sweep.load(tmp_path / "s.npz")
    assert {"T«d»", "J«a»", "my_gain.K = 3"} <= texts(found.plot(subscripts=True))
    assert "T_d" in texts(found.plot())
    table = found.to_latex(subscripts=True)
    assert r"T\textsubscript{d} & my\_gain.K" in table
    assert r"v\textsubscript{1} at T\textsubscript{d} = 1 at my\_gain.K" in table


def test_long_names_break_between_subscripts():
    name = " ".join(f"power_{{tie line {i}}}" for i in range(6))
    figure = plot_curves([0, 1], {name: [1, 2]}, xlabel="t_k", ylabel=name, subscripts=True)
    assert "t«k»" in texts(figure)
    for label in figure.axes[0].yaxis.label, *figure.legends[0].texts:
        lines = [drawn(line) for line in label.get_text().split("\n")]
        assert 1 < len(lines) <= 3
        assert " ".join(lines) == " ".join(f"power«tie line {i}»" for i in range(6))


@pytest.mark.parametrize("seed", range(25))
def test_nothing_else_is_markup(seed):
    rng = random.Random(seed)
    signs = [*"$\\<>&^%#~'\"-*tn1 ω", r"\alpha", "$x$", r"\$", "&lt;"]
    before, low, after = ("".join(rng.choices(signs, k=4)) for _ in range(3))
    before, after = f"{before}{{{rng.choice('a$' + chr(92))}", f"{after}}}"
    text = subscripted(spelling := f"{before}_{{{low}}}{after}")
    assert drawn(literal(text)) == f"{before}«{low}»{after}"
    assert wrapped(text, 99) == literal(text)
    assert svg_runs(labelled(spelling, subscripts=True).to_svg()) == [[before, low, after]]
    assert escaped(text) == rf"{escaped(before)}\textsubscript{{{escaped(low)}}}{escaped(after)}"
