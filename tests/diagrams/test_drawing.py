import itertools
import re
import xml.etree.ElementTree as ET

import networkx as nx
import pytest

from gridloop import blocks as b
from gridloop import models
from gridloop.blocks.declaring.icons import MINUS, TIMES
from gridloop.cli.parsing import bundled
from gridloop.diagrams import Diagram
from gridloop.examples.coded_feeder import diagram as coded
from gridloop.experiments import network
from gridloop.experiments.study import opened
from support import SVG, chain, python, subsystem, svg_groups, svg_texts
from textbook import anti_windup, lag, one_area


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


def test_blocks_are_drawn_as_their_symbols():
    shown = set(svg_texts(anti_windup().to_svg())) | set(svg_texts(one_area().to_svg()))
    assert {"+", MINUS, "0.5", "1", "s", "s + 2", "s² + 0.4s + 1", f"{MINUS}2s", "Δf"} <= shown
    assert not {"Real(1)", "Gain", "Sum"} & shown
    assert "Real(4)" not in svg_texts(coded.to_svg(types=False))


def test_a_users_block_chooses_its_symbol():
    class Root(b.Gain):
        def icon(self):
            return b.Icon("<√u>", below="2")

    class Unrelated(b.Gain):
        icon: str = "a parameter"

    shown = svg_texts(chain(u=b.Step(), root=Root(1), other=Unrelated(1)).to_svg())
    assert {"<√u>", "2", "Unrelated"} <= set(shown)


def test_kinds_of_signal_differ_in_black_and_white():
    blocks = {"x": lag(1), "sensor": b.Sensor(1, 1), "link": b.LossyLink(0.5), "hold": b.HoldLast()}
    svg = chain(u=b.Step(), **blocks, adc=b.Quantiser(8, 1), bpsk=b.BPSK()).to_svg(plain=True)
    strokes = {
        edge[0].text.partition(".")[0]: str(
            [
                (n.get("stroke-width"), n.get("stroke-dasharray"))
                for n in edge.iter(f"{SVG}polyline")
            ]
        )
        for edge in svg_groups(svg, "edge")
    }
    assert len({strokes[name] for name in ("x", "sensor", "link", "adc")}) == 4
    assert set(re.findall(r'(?:fill|stroke)="(.*?)"', svg)) == {"black", "white", "none"}


def test_an_algebraic_loop_is_red():
    d = chain(u=b.Step(), sum=b.Sum("+-"), k=b.Gain(2))
    d.connect("k", "sum.u2")
    red = [g[0].text for g in svg_groups(d.to_svg(), "edge") if g[1].get("stroke") == "#c62828"]
    assert sorted(red) == ["k.y -> sum.u2", "sum.y -> k.u"]
    assert "SolveLoop" in " ".join(svg_texts(d.to_svg()))


def ring(count, **options):
    model = models.LinearModel(0.9, Q=1)
    nodes = [b.StackedFilter(model, R=1)] * count
    links = {(0, 1): b.LossyLink(0.25), (1, 0): b.LossyLink(0.25)}
    d = chain(plant=b.Plant(model))
    d.add("net", network(nx.cycle_graph(count), nodes, link=links, **options))
    for i in range(1, count + 1):
        d.chain("plant", d.add(f"sensor {i}", b.Sensor(1, i)), f"net.y{i}")
    return d


@pytest.mark.parametrize("duplex", [False, True])
@pytest.mark.parametrize("count", [4, 12, 200])
def test_a_network_is_its_graph_and_repeated_blocks_fold(count, duplex):
    svg = ring(count, duplex=duplex).to_svg()
    assert len(svg_groups(svg, "vertex")) == len(svg_groups(svg, "link")) == count
    assert {"25%", f"{TIMES} {count}", f"sensor 1…{count}", f"R = 1…{count}"} <= set(svg_texts(svg))
    assert len(svg_groups(svg, "node")) == 2


def test_every_block_can_be_shown():
    d = ring(4)
    drawn = {group[0].text for group in svg_groups(d.to_svg(fold=False), "node")}
    assert drawn >= {f"net/{name}" for name in d["net"]} | set(d) - {"net"}


def test_a_change_is_marked_inside_what_is_folded():
    svg = ring(4).to_svg(highlight=["sensor 3", "net/link 2 to 3", "net/node 4"])
    marked = {group[0].text for group in svg_groups(svg, "highlighted")}
    assert marked == {"sensor 1", "net/node 2 -> net/node 3", "net/node 4"}
    assert "marked: sensor 3" in svg_texts(svg)


@pytest.mark.parametrize("name", bundled())
def test_every_study_fits_a_page(name):
    with opened(bundled()[name]) as study:
        root = ET.fromstring(study.diagram.to_svg())
    assert int(root.get("width")) <= 1200
    assert int(root.get("height")) <= 700


def test_draw_writes_the_format_of_the_suffix(tmp_path):
    d = chain(**{r"$\frac{$ <a>": b.Step(), "k": b.Gain(2)})
    for suffix, start in {"svg": b"<svg", "PDF": b"%PDF", "png": b"\x89PNG"}.items():
        d.draw(tmp_path / f"d.{suffix}", plain=True)
        assert (tmp_path / f"d.{suffix}").read_bytes().startswith(start)
    assert b"/Type3" not in (tmp_path / "d.PDF").read_bytes()
    with pytest.raises(ValueError, match=r"\.svg, \.pdf or \.png"):
        d.draw(tmp_path / "d.jpg")
