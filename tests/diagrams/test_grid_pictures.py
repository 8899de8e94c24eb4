import itertools
import re
import xml.etree.ElementTree as ET

import matplotlib
import numpy as np
import pandas as pd
import pytest
from pypower.case14 import case14

from gridloop import models
from gridloop.diagrams import draw_grid
from gridloop.formats.figures import Figure
from support import SVG, svg_texts

GRID = models.load_grid("case14")


@pytest.fixture
def drawn(tmp_path):
    def draw(grid=GRID, **options):
        draw_grid(grid, tmp_path / "grid.svg", **options)
        return (tmp_path / "grid.svg").read_text(encoding="utf-8")

    return draw


def marks(svg, name):
    """The bus whose number is nearest to each symbol or line's end of a kind, with the style."""
    root = ET.fromstring(svg)
    texts = [text for text in root.iter(f"{SVG}text") if text.text.isdigit()]
    at = {int(t.text): complex(float(t.get("x")), float(t.get("y"))) for t in texts}

    def bus(point):
        return min(at, key=lambda bus: abs(at[bus] - point))

    found = {}
    for mark in root.find(f".//*[@id='{name}']").iter():
        if mark.tag == f"{SVG}use":
            found[bus(complex(float(mark.get("x")), float(mark.get("y"))))] = mark.get("style")
        elif mark.tag == f"{SVG}path" and not mark.get("id"):
            points = np.array(re.findall(r"-?[\d.]+", mark.get("d")), float).view(complex)
            key = frozenset(map(bus, points)) if len(points) == 2 else bus(points.mean())
            found[key] = mark.get("style")
    return found


def test_buses_branches_pmus_and_ties_are_those_of_the_case(drawn):
    svg = drawn(pmus=[2, 9], areas=[range(1, 6), range(6, 15)])
    assert set(marks(svg, "PMU")) == {2, 9}
    assert set(marks(svg, "buses")) == set(range(1, 15)) - {2, 9}
    ties = set(map(frozenset, [(4, 7), (4, 9), (5, 6)]))
    assert set(marks(svg, "tie-line")) == ties
    assert set(marks(svg, "branches")) == set(map(frozenset, case14()["branch"][:, :2])) - ties
    assert {"area 1", "area 2", "PMU", "tie line"} <= set(svg_texts(svg))


def test_a_count_gives_the_areas_of_split(drawn):
    pmus = [2, 6, 7, 9]
    lists = [buses for _, buses in GRID.split(pmus, 3)[0].nodes(data="buses")]
    assert drawn(pmus=pmus, areas=3) == drawn("case14", pmus=np.array(pmus), areas=lists)
    assert "area 2" in svg_texts(drawn(areas=2))


def test_each_bus_has_its_values_colour(drawn):
    values = np.linspace(0.1, 0.2, 14)
    values[4] = np.nan
    svg = drawn(values=values)
    for bus, style in marks(svg, "buses").items():
        colour = matplotlib.colors.to_hex(matplotlib.colormaps["viridis"]((bus - 1) / 13))
        assert f"fill: {'#ffffff' if bus == 5 else colour}" in style
    assert {"no value", "0.10", "0.20"} <= set(svg_texts(svg))
    series = pd.Series(values, GRID.buses)[::-1]
    assert drawn(values=series) == drawn(values=series.dropna().to_dict()) == svg
    assert "$V_<$" in svg_texts(drawn(values=series.rename("$V_<$")))


@pytest.mark.parametrize("value", [0, 1, np.nan, np.inf])
def test_equal_values_have_one_colour(drawn, value):
    assert len(set(marks(drawn(values=[value] * 14), "buses").values())) == 1


def test_pmus_may_be_a_word_or_none(drawn):
    assert set(marks(drawn(pmus="fewest"), "PMU")) == set(GRID.place_pmus())
    assert set(marks(drawn(pmus="all"), "PMU")) == set(range(1, 15))
    assert drawn(pmus=None) == drawn()


@pytest.mark.parametrize("values", [1 + 1e-9 * GRID.vm, -50 + 1e-3 * GRID.vm, 1e-9 * GRID.vm])
def test_no_text_covers_another_or_leaves_the_page(values, tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    draw_grid(GRID, tmp_path / "g.png", areas=GRID.buses[:, None], values=values)
    (figure,) = figures
    figure.draw_without_rendering()
    picture, bar = figure.axes
    low, high = bar.get_xlim()
    ticks = [text for text in bar.get_xticklabels() if low <= text.get_position()[0] <= high]
    assert len(ticks) >= 2
    assert len(picture.texts) == 28
    boxes = [text.get_window_extent() for text in (*picture.texts, *ticks, bar.xaxis.label)]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert all(0 <= box.x0 <= box.x1 <= figure.bbox.x1 for box in boxes)


def test_an_area_with_no_room_for_its_label_is_reported(drawn):
    grid = models.load_grid("case118")
    with pytest.warns(UserWarning, match="of the 118 areas.*no room") as caught:
        texts = svg_texts(drawn(grid, areas=grid.buses[:, None]))
    assert int(str(caught[0].message).split()[0]) + sum("area" in text for text in texts) == 118
    assert caught[0].filename == __file__


def test_switches_and_buses_out_of_service(drawn):
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20, in_service=[True, True, True, False])
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 1, "NAYY 4x50 SE")
    pp.create_switch(net, 1, 2, "b")
    svg = drawn(models.load_grid(net), pmus=[2], areas=1)
    assert set(marks(svg, "closed-switch")) == {frozenset([1, 2])}
    assert (set(marks(svg, "PMU")), set(marks(svg, "out-of-service"))) == ({2}, {3})


def test_the_suffix_gives_the_format(tmp_path):
    for suffix, start in {"PDF": b"%PDF", "png": b"\x89PNG"}.items():
        draw_grid(GRID, tmp_path / f"g.{suffix}", pmus=2, values=GRID.va)
        assert (tmp_path / f"g.{suffix}").read_bytes().startswith(start)
    assert b"/Type3" not in (tmp_path / "g.PDF").read_bytes()
    with pytest.raises(ValueError, match=r"\.svg, \.pdf or \.png"):
        draw_grid(GRID, tmp_path / "g.jpg")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pmus": [0]}, "no bus 0"),
        ({"areas": [[1], [15]]}, "no bus 15"),
        ({"areas": [[1, 2], [2]]}, "Bus 2 is in areas 1 and 2"),
        ({"areas": [[1], []]}, "Area 2 is empty"),
        ({"areas": [1, 2]}, "lists of buses"),
        ({"areas": 0}, "areas"),
        ({"areas": 3, "pmus": [2, 9]}, "from 1 to 2"),
        ({"values": GRID.x}, r"14 buses.*\(28,\)"),
        ({"values": pd.Series(GRID.vm)}, "no bus 0.*index=grid.buses"),
        ({"values": pd.Series([1, 2, 3], [4, 5, 4])}, "bus 4 2 times"),
        ({"pmus": "most"}, "fewest"),
        ({"values": 1}, "14 buses"),
        ({"values": {99: 1}}, "no bus 99"),
        ({"values": GRID.vm * 1j}, "real numbers"),
        ({"values": ["high"] * 14}, "real numbers"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(drawn, tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        drawn(**options)
    assert not list(tmp_path.iterdir())
