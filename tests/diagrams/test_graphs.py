import itertools
import os
import pickle
import xml.etree.ElementTree as ET

import networkx as nx
import numpy as np
import pygraphviz
import pytest
from scipy.spatial.distance import pdist

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams.description import describe, same
from gridloop.diagrams.netlist import Netlist
from gridloop.experiments import network
from support import SVG, python, svg_groups, svg_texts


def net(graph, **options):
    node = b.StackedFilter(models.LinearModel(0.9, Q=1), R=1)
    return network(graph, [node] * len(graph), **options)


def circles(d):
    found = [group[1] for group in svg_groups(d.to_svg(), "vertex")]
    x, y, radii = np.array([[float(c.get(key)) for key in ("cx", "cy", "r")] for c in found]).T
    at = np.c_[x, y]
    assert (pdist(at) > [r + s for r, s in itertools.combinations(radii, 2)]).all()
    return at


def crossings(at, graph):
    def parts(edge, other):
        (a, c), (p, q) = ([complex(*at[i]) for i in ends] for ends in (edge, other))
        return ((p - a) / (c - a)).imag * ((q - a) / (c - a)).imag < 0

    pairs = itertools.combinations(graph.edges, 2)
    return sum(len({*e, *f}) == 4 and parts(e, f) and parts(f, e) for e, f in pairs)


def mesh(seed, count=40, placed=False):
    graph = nx.random_geometric_graph(count, 1.6 / count**0.5, seed=seed)
    return graph if placed else nx.Graph(nx.to_dict_of_lists(graph))


@pytest.mark.parametrize("seed", range(3))
def test_a_mesh_has_about_the_crossings_of_neato(seed):
    graph = mesh(seed)
    placed = pygraphviz.AGraph(nx.to_dict_of_lists(graph))
    placed.layout("neato")
    at = np.array([placed.get_node(i).attr["pos"].split(",") for i in range(40)], float)
    assert crossings(circles(net(graph)), graph) <= 1.1 * crossings(at, graph)


PLANAR = {
    "tree": nx.balanced_tree(3, 4),
    "ring": nx.cycle_graph(30),
    "lattice": nx.convert_node_labels_to_integers(nx.grid_2d_graph(5, 6)),
    "parts": nx.disjoint_union_all([nx.star_graph(6), nx.cycle_graph(5), nx.path_graph(2)] * 2),
    "alone": nx.empty_graph(7),
    "one": nx.empty_graph(1),
}


@pytest.mark.parametrize("name", PLANAR)
def test_simple_graphs_have_no_crossings(name):
    assert crossings(circles(net(PLANAR[name])), PLANAR[name]) == 0


def test_no_node_of_a_large_graph_hides_another():
    graph = nx.disjoint_union(nx.star_graph(100), nx.empty_graph(20))
    assert len(circles(net(graph))) == 121


def test_pos_is_kept_with_y_upwards():
    given = {"c": (5e5, 0), "a": (5.001e5, 300), "b": "500400,100!", "d": np.array([500300, -200])}
    graph = nx.cycle_graph(given)
    nx.set_node_attributes(graph, given, "pos")
    z = circles(net(graph)) @ [1, -1j]
    scales = (z[[0, 1, 3]] - z[2]) / [100 + 300j, 400 + 100j, 300 - 200j]
    assert scales == pytest.approx(abs(scales[0]), rel=0.005)


def test_nodes_at_one_pos_move_only_a_little():
    graph = mesh(0, placed=True)
    graph.nodes[1]["pos"] = graph.nodes[2]["pos"] = graph.nodes[0]["pos"]
    given = np.array([pos for _, pos in graph.nodes(data="pos")])
    at = circles(net(graph)) * [1, -1]
    at, given = at - at.mean(axis=0), given - given.mean(axis=0)
    assert abs(at * given.std() / at.std() - given).max() < 0.04
    nx.set_node_attributes(graph, (0, 0), "pos")
    assert np.ptp(circles(net(graph)), axis=0).max() < 400


@pytest.mark.parametrize("pos", [None, "north", (1, 2, 3), (np.nan, 0), 7])
def test_another_kind_of_pos_is_ignored(pos):
    graph = nx.path_graph(3)
    nx.set_node_attributes(graph, {0: (0, 0), 1: (0, 1), 2: pos}, "pos")
    with pytest.warns(UserWarning, match="pos of the graph's node 2 is") as caught:
        d = net(graph)
    assert caught[0].filename == __file__
    assert d.to_svg() == net(nx.path_graph(3)).to_svg()


def test_pos_is_no_part_of_a_description_and_survives_copies():
    placed, bare = net(mesh(1, 9, placed=True)), net(mesh(1, 9))
    one, other = (describe(Netlist(d._structure)) for d in (placed, bare))
    assert same(one, other)
    assert same(other, one)
    copy = pickle.loads(pickle.dumps(placed.with_params({"node 1.R": 2})))
    assert copy.to_svg() == placed.to_svg() != bare.to_svg()


def test_the_usual_delivery_is_written_once():
    graph = nx.cycle_graph(6)
    texts = svg_texts(net(graph, link=b.LossyLink(0.9)).to_svg())
    assert [text for text in texts if "%" in text] == ["links: 90%"]
    links = dict.fromkeys(graph.edges, b.LossyLink(0.9)) | {(0, 1): b.LossyLink(0.5)}
    texts = svg_texts(net(graph, link=links).to_svg())
    assert [text for text in texts if "%" in text] == ["links: 90%, unless marked", "50%"]


def courses(svg):
    """By each link's title, points along it."""
    found = {}
    for group in svg_groups(svg, "link"):
        corners = [complex(*map(float, p.split(","))) for p in group[1].get("points").split()]
        found[group[0].text] = np.linspace(corners[:-1], corners[1:], 200).ravel()
    return found


def labels(svg):
    """Each label, its nearest link and whether it lies on that. None may touch anything else."""
    inner = next(g for g in ET.fromstring(svg).iter(f"{SVG}g") if g.findall("*[@class='vertex']"))
    corner = complex(*map(float, inner.get("transform")[10:-1].split()))
    frame = svg_groups(svg, "cluster")[0].find(f"{SVG}rect")
    rims = [
        complex(float(c.get("cx")), float(c.get("cy"))) + float(c.get("r")) * 1j ** np.r_[:4:0.05]
        for c in inner.iter(f"{SVG}circle")
    ]
    found, boxes, lines = [], [], courses(svg)
    for paper, text in itertools.pairwise(inner):
        if paper.tag == f"{SVG}rect":
            x, y, w, h = (float(paper.get(key)) for key in ("x", "y", "width", "height"))
            assert 0 < corner.real + x < float(frame.get("width")) - w
            assert 0 < corner.imag + y < float(frame.get("height")) - h
            for u, v, across in boxes:
                assert abs(y - v) >= h or x >= u + across or u >= x + w
            boxes.append((x, y, w))
            middle = complex(x + w / 2, y + h / 2)
            covered = [
                ((abs((z - middle).real) < w / 2) & (abs((z - middle).imag) < h / 2)).any()
                for z in (np.concatenate(rims), *lines.values())
            ]
            assert not covered[0]
            assert sum(covered) <= 1
            nearest = min(lines, key=lambda title: abs(lines[title] - middle).min())
            found.append((text.text, nearest, any(covered)))
    return found


def varied(graph):
    shares = np.random.default_rng(0).integers(50, 100, len(graph.edges)).tolist()
    links = {edge: b.LossyLink(s / 100) for edge, s in zip(graph.edges, shares, strict=True)}
    titles = [f"node {min(edge) + 1} <-> node {max(edge) + 1}" for edge in graph.edges]
    return net(graph, link=links).to_svg(), dict(zip(titles, shares, strict=True))


@pytest.mark.parametrize("graph", [nx.complete_graph(6), nx.petersen_graph(), nx.star_graph(15)])
def test_each_label_is_whole_and_at_its_own_link(graph):
    svg, shares = varied(graph)
    assert {title: text for text, title, _ in labels(svg)} == {t: f"{shares[t]}%" for t in shares}


@pytest.mark.parametrize("placed", [False, True])
def test_deliveries_with_no_room_are_shades_with_a_key(placed):
    svg, shares = varied(mesh(1, placed=placed))
    assert not labels(svg)
    ends = {f"{min(shares.values())}%", f"{max(shares.values())}%", "links: shaded by delivery"}
    assert ends <= set(svg_texts(svg))
    colour = {g[0].text: bytes.fromhex(g[1].get("stroke")[1:]) for g in svg_groups(svg, "link")}
    light = {shares[title]: np.dot(list(rgb), [0.3, 0.59, 0.11]) for title, rgb in colour.items()}
    assert (np.diff([light[share] for share in sorted(light)]) < 0).all()


@pytest.mark.parametrize(("i", "j"), [(1, 2), (2, 1), (3, 4), (4, 3), (5, 4)])
def test_a_one_way_label_is_beside_its_own_arrow(i, j):
    d = net(nx.cycle_graph(5), link=b.LossyLink(0.8)).replace(f"link {i} to {j}", b.DelayedLink(2))
    assert labels(d.to_svg()) == [("DelayedLink", f"node {i} -> node {j}", False)]


def test_a_label_with_no_room_goes_under_the_title():
    d = net(nx.complete_graph(12), link=b.LossyLink(0.8)).replace("link 1 to 7", b.DelayedLink(2))
    assert "DelayedLink: node 1 to node 7" in svg_texts(d.to_svg(width=400))


def in_line(graph):
    nx.set_node_attributes(graph, {i: (i, 0) for i in graph}, "pos")
    return graph


@pytest.mark.parametrize(
    "graph",
    [in_line(nx.complete_graph(4)), in_line(nx.cycle_graph(20)), *map(nx.complete_graph, (9, 12))],
)
def test_no_link_passes_through_a_node(graph):
    d = net(graph)
    at, svg = circles(d) @ [1, 1j], d.to_svg()
    radius = float(svg_groups(svg, "vertex")[0][1].get("r"))
    assert min(abs(z[:, None] - at).min() for z in courses(svg).values()) > radius - 1


@pytest.mark.parametrize("width", [340, 680])
@pytest.mark.parametrize("count", [7, 60])
def test_a_chain_folds_within_the_width(count, width):
    assert int(ET.fromstring(net(nx.path_graph(count)).to_svg(width=width)).get("width")) <= width


@pytest.mark.parametrize("graph", [nx.balanced_tree(3, 5), nx.cycle_graph(400)])
def test_large_trees_and_rings_have_no_crossings(graph):
    a, c = (circles(net(graph)) @ [1, 1j])[np.transpose(graph.edges)]
    p, q = (((end[:, None] - a) / (c - a)).imag.round(9) for end in (a, c))
    assert not ((p * q < 0) & (p * q < 0).T).any()


@pytest.mark.parametrize("count", [4, 11])
def test_a_stars_leaves_go_clockwise_in_their_order(count):
    hub, *leaves = circles(net(nx.star_graph(count))) @ [1, 1j]
    turns = np.angle((np.roll(leaves, -1) - hub) / (np.array(leaves) - hub))
    assert turns == pytest.approx(2 * np.pi / count, abs=0.02)


def test_another_process_draws_the_same_in_silence(tmp_path):
    d = net(nx.disjoint_union(mesh(5, 20), nx.ladder_graph(165)))
    net(mesh(6, 20)).to_svg()  # what was drawn before must not matter
    (tmp_path / "d").write_bytes(pickle.dumps(d))
    script = (
        "import pickle, pathlib, sys; d = pickle.loads(pathlib.Path('d').read_bytes())\n"
        "assert not {'graphviz', 'pygraphviz', 'matplotlib'} & set(sys.modules)\n"
        "d.draw('d.svg'); print('heard', file=sys.stderr)"
    )
    done = python("-W", "error", "-c", script, cwd=tmp_path, env=os.environ | {"PATH": ""})
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "heard\n")
    assert (tmp_path / "d.svg").read_text(encoding="utf-8") == d.to_svg()
