import itertools
import xml.etree.ElementTree as ET

import pytest

from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.examples.coded_feeder import diagram as coded
from support import SVG, chain, python, subsystem, svg_groups, svg_texts


def boxes(svg):
    """(left, top, right, bottom) by name, for a drawing without open subsystems."""
    found = {}
    for group in svg_groups(svg, "node"):
        x, y = map(float, group.get("transform")[10:-1].split())
        rect = group.find(f"{SVG}rect")
        found[group[0].text] = x, y, x + float(rect.get("width")), y + float(rect.get("height"))
    return found


def test_the_coded_loop_fits_a_page_and_nothing_overlaps():
    svg = coded.to_svg()
    placed = boxes(svg)
    assert list(placed) == list(coded)
    assert int(ET.fromstring(svg).get("width")) <= 920
    assert placed["plant"][2] < placed["sensor"][0] < placed["adc"][0]
    for one, other in itertools.combinations(placed.values(), 2):
        assert one[2] < other[0] or other[2] < one[0] or one[3] < other[1] or other[3] < one[1]
    for edge in svg_groups(svg, "edge"):
        points = edge.find(f"{SVG}polyline").get("points").split()
        for ends in itertools.pairwise(tuple(map(float, p.split(","))) for p in points):
            xs, ys = map(sorted, zip(*ends, strict=True))
            for left, top, right, bottom in placed.values():
                assert xs[1] <= left or xs[0] >= right or ys[1] <= top or ys[0] >= bottom


def test_wires_show_types_and_blocks_show_parameters():
    shown = set(svg_texts(coded._repr_svg_()))
    assert {"Real(4)", "Bits(64)", "Symbols(132)", "LLR(64)", "Eb/N0 = 4 dB"} <= shown


def test_names_with_colons_are_two_nodes_and_one_edge():
    svg = chain(**{"bus:1": b.Constant(1), "a::b": b.Gain(1)}).to_svg()
    assert list(boxes(svg)) == ["bus:1", "a::b"]
    assert len(svg_groups(svg, "edge")) == 1


@pytest.mark.parametrize(
    "name", ["<b>x<\\b>", '"; a -> b', "a&amp;b", "{a|b}", "\\N", "電圧 µ", " a "]
)
def test_names_stay_literal(name):
    d = Diagram(name=name)
    d.connect(d.add("source", b.Constant(1)), d.add(name, subsystem(**{name: b.Gain(1)})))
    assert svg_texts(d.to_svg()).count(name) == 2


def test_control_characters_are_shown_as_escapes():
    assert r"a\x00\n" in svg_texts(chain(**{"a\0\n": b.Constant(1)}).to_svg())


def test_a_subsystem_is_open_or_collapsed():
    d = chain(source=b.Constant(1), link=subsystem(inside=b.Gain(1)))
    assert "inside" in svg_texts(d.to_svg())
    assert "inside" not in svg_texts(d.to_svg(collapse=True))
    assert d.to_svg(collapse=["link"]) == d.to_svg(collapse=True)


def test_highlighted_blocks_are_marked():
    marked = svg_groups(coded.to_svg(highlight=["decoder"]), "highlighted")
    assert [group[0].text for group in marked] == ["decoder"]


def test_a_faulty_diagram_is_drawn_with_its_faults():
    assert "decoder is for" in " ".join(svg_texts(coded.without("encoder").to_svg()))
    assert "gain.u is not wired" in " ".join(svg_texts(chain(gain=b.Gain(1)).to_svg()))
    assert svg_texts(Diagram().to_svg()) == []


def test_drawing_is_silent_and_needs_no_programs(tmp_path):
    script = "from gridloop.examples.coded_feeder import diagram; diagram.to_svg('loop.svg')"
    done = python("-W", "error", "-c", script, cwd=tmp_path, env={"PATH": ""})
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert (tmp_path / "loop.svg").read_text(encoding="utf-8") == coded.to_svg()
