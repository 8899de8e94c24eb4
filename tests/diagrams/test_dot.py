import xml.etree.ElementTree as ET

import graphviz
import pygraphviz
import pytest

from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.formats.text import printable
from support import SVG, chain, subsystem


def rendered(dot):
    """As Graphviz shows it: the texts of nodes and clusters, and each edge by its ends' texts."""
    root = ET.fromstring(pygraphviz.AGraph(string=dot.source).draw(format="svg", prog="dot"))
    found = {"node": {}, "edge": [], "cluster": {}}
    groups = [
        (g.get("class"), g[0].text, [text.text for text in g.findall(f"{SVG}text")])
        for g in root.iter(f"{SVG}g")
    ]
    for kind, title, texts in groups:
        if kind in ("node", "cluster"):
            found[kind][title] = texts
    for kind, title, texts in groups:
        if kind == "edge":
            tail, head = (found["node"][end.partition(":")[0]] for end in title.split("->"))
            found["edge"].append((tail, head, texts))
    return found, [text.text for text in root.iter(f"{SVG}text")]


def nested():
    d = chain(source=b.Constant([1, 2]), outer=subsystem(inner=subsystem(deep=b.Gain(3))))
    d.add("sum", b.Sum("+-"))
    d.connect("outer", "sum.u1")
    d.connect("outer/inner/deep.y", "sum.u2")
    d.label("source", "level")
    return d


def test_dot_has_ports_types_and_clusters():
    dot = nested().to_dot()
    assert isinstance(dot, graphviz.Digraph)
    found, texts = rendered(dot)
    assert sorted(found["cluster"].values()) == [["inner"], ["outer"]]
    assert texts.count("Real(2)") == 6
    assert texts.count("level: Real(2)") == 1
    graph = pygraphviz.AGraph(string=dot.source)
    named = {n: node for node in graph for n in ("deep", "sum") if f">{n}<" in node.attr["label"]}
    (outer,) = graph.subgraphs()
    (inner,) = outer.subgraphs()
    assert (len(graph), len(outer), len(inner)) == (7, 5, 3)
    assert named["deep"] in inner
    assert graph.get_edge(named["deep"], named["sum"]).attr["headport"] == "in1:w"
    assert 'PORT="in1" CELLPADDING="3"><I>u2<' in named["sum"].attr["label"]


def test_dot_takes_the_options_of_a_drawing(tmp_path):
    d = nested()
    found, texts = rendered(d.to_dot(collapse=True, types=False))
    assert (len(found["node"]), len(found["edge"]), found["cluster"]) == (3, 3, {})
    assert "Real(2)" not in texts
    assert d.to_dot(collapse=["outer"], highlight=["outer/inner"]).source.count('BORDER="3"') == 1
    d.draw(tmp_path / "d.DOT", plain=True, width=300, collapse=["outer/inner"])
    assert (tmp_path / "d.DOT").read_text("utf-8") == d.to_dot(collapse=["outer/inner"]).source
    with pytest.raises(ValueError, match="no block 'missing'"):
        d.to_dot(highlight=["missing"])


def test_faulty_and_empty_diagrams_are_written():
    assert len(rendered(chain(a=b.Gain(1), c=b.Gain(2)).to_dot())[0]["edge"]) == 1
    assert rendered(Diagram().to_dot())[1] == ["diagram"]


@pytest.mark.parametrize(
    "name",
    [
        *["<b>x<\\b>", '"; a -> b', "a&amp;b", "&#65;", "{a|b}", "a:b:n", "it's", "<", "]]>"],
        *["\\N", "\\G\\E\\T\\H\\L", "a\\lb\\n", "end\\", "\\\\", "a\nb\0", "node", "電圧 µ"],
    ],
)
def test_users_text_stays_text(name):
    inner = Diagram()
    inner.connect(inner.input(name, b.Real), inner.add("k", b.Gain(1)))
    inner.output(name, "k")
    d = Diagram(name=name)
    d.connect(d.add("source", b.Constant(1)), d.add(name, inner))
    d.add("other", subsystem(**{name: b.Gain(1)}))
    d.label("source", name)
    # The title, a cluster, its two ports, a block and a wire; or two ports of a closed subsystem.
    assert rendered(d.to_dot(types=False))[1].count(printable(name)) == 6
    assert rendered(d.to_dot(types=False, collapse=True))[1].count(printable(name)) == 5


def test_subscripts_are_lowered_only_if_asked_for_and_stay_text():
    d = chain(source=b.Step(), first=b.Gain(2), second=b.Gain(3))
    d.label("source", "P_{<b>&}x", subscripts=True)
    d.label("first", "Q_tie")
    dot = d.to_dot()
    assert dot.source.count("<SUB>") == 1
    assert "P<SUB>&lt;b&gt;&amp;</SUB>x: Real(1)" in dot.source
    assert {"P", "<b>&", "Q_tie: Real(1)"} <= set(rendered(dot)[1])
