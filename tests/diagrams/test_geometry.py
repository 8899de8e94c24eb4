"""What must hold in any drawing, read back from its SVG."""

import itertools
import random
import xml.etree.ElementTree as ET
from collections import defaultdict
from typing import NamedTuple

import pytest

from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.diagrams.drawing.scene import text_width
from support import SVG
from textbook import (
    LOOPS,
    anti_windup,
    cascade,
    decoupled,
    internal_model,
    lag,
    machine,
    one_area,
    three_flat_areas,
    two_areas,
    two_degrees,
    wired,
)


class Area(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    def meets(self, other):
        across = self.left < other.right and other.left < self.right
        return across and self.top < other.bottom and other.top < self.bottom

    def grown(self, by):
        return Area(self.left - by, self.top - by, self.right + by, self.bottom + by)


class Picture:
    def __init__(self, svg):
        root = ET.fromstring(svg)
        self.page = Area(0, 0, float(root.get("width")), float(root.get("height")))
        self.boxes, self.wires, self.texts = {}, {}, []
        self.read(root, 0, 0)

    def read(self, element, x, y):
        dx, dy = map(float, element.get("transform", "translate(0 0)")[10:-1].split())
        x, y, kind = x + dx, y + dy, element.get("class", "").split()[:1]
        if kind in (["node"], ["cluster"]):
            rect = element.find(f"{SVG}rect")
            right, bottom = x + float(rect.get("width")), y + float(rect.get("height"))
            self.boxes[element[0].text] = Area(x, y, right, bottom)
        if kind == ["edge"]:
            line, head = (element.find(SVG + tag) for tag in ("polyline", "polygon"))
            points = line.get("points").split()
            points[-1] = points[-1] if head is None else head.get("points").split()[0]
            pairs = (map(float, point.split(",")) for point in points)
            self.wires[element[0].text] = [(x + u, y + v) for u, v in pairs]
        if element.tag == f"{SVG}text":
            size = float(element.get("font-size"))
            runs = list(element) or [element]
            width, x, y = (
                sum(text_width(run.text, float(run.get("font-size"))) for run in runs),
                x + float(element.get("x")),
                y + float(element.get("y")),
            )
            x -= width * {"start": 0, "middle": 0.5, "end": 1}[element.get("text-anchor")]
            foot = y + max(float(run.get("dy", 0)) for run in runs)
            area = Area(x + 1, y - 0.65 * size, x + width - 1, foot)
            self.texts.append(("".join(element.itertext()), area))
        for child in element:
            self.read(child, x, y)

    def facing(self, name):
        (x, _), (onward, _), *_ = next(p for t, p in self.wires.items() if t.startswith(f"{name}."))
        return "right" if onward > x else "left"

    def crossings(self):
        level, upright = [], []
        for title, path in self.wires.items():
            source = title.partition(" -> ")[0]
            for (x, y), (u, v) in itertools.pairwise(path):
                area = Area(min(x, u), min(y, v), max(x, u), max(y, v))
                (upright if x == u else level).append((source, area))
        pairs = itertools.product(level, upright)
        return len(
            {(v.left, h.top) for (one, h), (other, v) in pairs if one != other and h.meets(v)}
        )

    def level(self, name):
        return (self.boxes[name].top + self.boxes[name].bottom) / 2


def check(svg):
    picture = Picture(svg)
    boxes = picture.boxes
    for (one, here), (other, there) in itertools.combinations(boxes.items(), 2):
        assert other.startswith(f"{one}/") or not here.meets(there), (one, other)
    for (one, here), (other, there) in itertools.combinations(picture.texts, 2):
        assert not here.meets(there), (one, other)
    stretches, tips = defaultdict(list), set()
    for title, path in picture.wires.items():
        source, target = title.split(" -> ")
        for (x, y), end in (path[0], source), (path[-1], target):
            level = target.rpartition("/")[0]
            block = end.partition(".")[0] if "." in end or not level else level
            while block not in boxes or block.rpartition("/")[0] != level:
                if block == level:
                    break
                block = block.rpartition("/")[0]
            if block:
                point = Area(x, y, x, y)
                assert point.meets(boxes[block].grown(0.2)), title
                assert not point.meets(boxes[block].grown(-0.2)), title
        assert (path[-1], level) not in tips, title
        tips.add((path[-1], level))
        for (x, y), (u, v) in itertools.pairwise(path):
            assert x == u or y == v, title
            area = Area(min(x, u), min(y, v), max(x, u), max(y, v))
            assert area.grown(0.1).meets(picture.page), title
            for name, box in boxes.items():
                assert target.startswith(f"{name}/") or not area.meets(box.grown(-0.2)), (
                    title,
                    name,
                )
            for text, place in picture.texts:
                assert not area.meets(place), (title, text)
            stretches[level, *(("x", x) if x == u else ("y", y))].append((source, area.grown(0.1)))
    for found in stretches.values():
        for (one, here), (other, there) in itertools.combinations(found, 2):
            assert one == other or not here.meets(there), (one, other)
    return picture


def random_diagram(rng, size, depth=0):
    """It need not be able to run. Most wires come from a block just before."""
    kinds = [
        lambda: b.Sum("".join(rng.choices("+-", k=rng.choice([1, 2, 2, 2, 3, 5])))),
        lambda: b.Gain(rng.random()), lambda: lag(rng.random()), b.Step, b.Delay, b.Switch,
        lambda: b.Saturation(1), lambda: b.Mux(3), lambda: b.Demux([1, 1]), lambda: b.PID(1, 2),
    ]  # fmt: skip
    d, outputs, inputs = Diagram(), [], []
    for i in range(rng.randint(depth > 0, 2)):
        outputs.append(d.input(f"in{i}", b.Signal))
    for i in range(size):
        nests = depth < 2 and rng.random() < 0.06
        block = random_diagram(rng, rng.randint(1, 6), depth + 1) if nests else rng.choice(kinds)()
        name = rng.choice(["g", "block ", "a rather long name "]) + str(i)
        d.add(name, block)
        element = d._structure.elements[name]
        inputs += [(f"{name}.{port}", len(outputs)) for port in element.inputs]
        outputs += [f"{name}.{port}" for port in element.outputs]
    level = d._structure
    for port, known in inputs:
        source = outputs[known - 1] if rng.random() < 0.55 else rng.choice(outputs)
        if rng.random() < 0.97:  # by hand, since the types may not fit
            level.wires[level.target(port, source)] = level.source(source, port)
    for i in range(rng.randint(depth > 0, 2)):
        d.output(f"out{i}", rng.choice(outputs))
    d.label(rng.choice(outputs), "a signal")
    return d


@pytest.mark.parametrize("seed", range(60))
def test_in_a_random_diagram_nothing_overlaps_and_every_wire_ends_on_its_block(seed):
    rng = random.Random(seed)
    d = random_diagram(rng, rng.choice([2, 5, 10, 25]))
    picture = check(d.to_svg(width=rng.choice([300, 900]), fold=False))
    assert {f"{source} -> {to}" for to, source in d._structure.wires.items()} <= set(picture.wires)
    check(d.to_svg())


@pytest.mark.parametrize("seed", range(10))
def test_labels_with_subscripts_overlap_nothing(seed):
    rng = random.Random(seed)
    d = random_diagram(rng, 10)
    for i, source in enumerate(dict.fromkeys(d._structure.wires.values())):
        name = rng.choice(["ΔP_tie#", "x_{#, a long one} + W_m", "u_#"]).replace("#", str(i))
        d.label(source, name, subscripts=True)
    svg = d.to_svg()
    assert "<tspan" in svg
    check(svg)


@pytest.mark.parametrize("loop", LOOPS)
def test_a_textbook_loop_is_clean_and_fits_a_page(loop):
    page = check(loop().to_svg()).page
    assert page.right <= 1200
    assert page.bottom <= (1000 if loop is three_flat_areas else 700)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("loop", "forward", "back", "above"),
    [
        (one_area, "valve governor turbine balance rotor", "droop bias delay pi", "load"),
        (internal_model, "reference error Q process upset", "mismatch filter", "load"),
        (two_degrees, "reference prefilter error pid demand upset process", "sensor", "ahead"),
        (cascade, "reference outer speed inner current winding rotor", "shunt late", ""),
    ],
)
def test_the_layout_does_not_depend_on_the_order_of_adding(loop, forward, back, above, seed):
    picture = check(loop(shuffled(seed)).to_svg())
    (level,) = {picture.level(name) for name in forward.split()}
    assert forward.split() == sorted(forward.split(), key=picture.boxes.get)
    assert all(picture.level(n) > level and picture.facing(n) == "left" for n in back.split())
    assert all(picture.level(name) < level for name in above.split())


def shuffled(seed):
    return lambda names: random.Random(seed).sample([*names], len(names))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("loop", "chain", "count"),
    [
        (two_areas, "error# agc# valve# governor# turbine# balance# rotor#", 2),
        (three_flat_areas, "error# agc# valve# governor# turbine# balance# rotor#", 3),
        (decoupled, "r# e# pi# u# G## y#", 2),
    ],
)
def test_like_chains_are_straight_and_aligned(loop, chain, count, seed):
    picture = check(loop(shuffled(seed)).to_svg())
    chains = [chain.replace("#", str(i + 1)).split() for i in range(count)]
    for names in chains:
        assert len({picture.level(name) for name in names}) == 1
        assert names == sorted(names, key=picture.boxes.get)
    assert all(
        len({picture.boxes[n].left for n in like}) == 1 for like in zip(*chains, strict=True)
    )


def test_two_areas_mirror_each_other_about_their_tie_and_nothing_crosses():
    picture = check(two_areas().to_svg())
    downwards = ["bias1", "droop1", "rotor1", "tie", "rotor2", "droop2", "bias2"]
    assert downwards == sorted(downwards, key=picture.level)
    assert picture.facing("droop1") == picture.facing("droop2") == "left"
    assert picture.crossings() == 0


def test_couplings_lie_between_their_chains_and_cross_once_a_pair():
    picture = check(decoupled().to_svg())
    for name in "D12", "D21", "G12", "G21":
        assert picture.level("G11") < picture.level(name) < picture.level("G22")
    assert picture.crossings() == 2


def test_a_loop_within_a_feedback_path_faces_left():
    d = machine(lambda names: sorted(names, key="Tm".__ne__))
    d.output("δ", "angle")
    picture = check(d.to_svg())
    assert {picture.facing(n) for n in ("washout", "exciter", "flux", "transducer")} == {"left"}
    assert picture.boxes["K6"].left >= picture.boxes["K2"].left


@pytest.mark.parametrize("end", ["rotor", "angle"])
def test_the_forward_line_starts_at_the_reference_that_was_added_first(end):
    d = machine()
    d.output("y", end)
    picture = check(d.to_svg(width=1400))
    forward = ["Vref", "error", "exciter", "field", "flux", "K2", "torque", "rotor"]
    assert forward == sorted(forward, key=picture.boxes.get)
    assert {picture.facing(name) for name in forward} == {"right"}
    assert len({picture.level(name) for name in forward}) == 1


def test_rows_wrap_only_if_that_is_narrower():
    blocks, chains = {}, []
    for i in "123":
        area = {
            "ace": b.Sum("++"), "I": b.ContinuousIntegrator(), "v": b.Sum("--"), "gov": lag(0.1),
            "tur": lag(0.3), "bal": b.Sum("+--"), "load": b.Step(), "rot": lag(10),
            "R": b.Gain(20), "B": b.Gain(21),
        }  # fmt: skip
        blocks |= {name + i: block for name, block in area.items()}
        own = "ace# I# v# gov# tur# bal# rot# R# v#.u2;rot# B# ace#;load# bal#.u2"
        chains += own.replace("#", i).split(";")
    for i, j in "12", "23":
        blocks |= {f"df{i}{j}": b.Sum("+-"), f"T{i}{j}": b.ContinuousIntegrator()}
        chains += [f"rot{i} df{i}{j} T{i}{j}", f"rot{j} df{i}{j}.u2"]
    blocks |= {"net2": b.Sum("+-"), "neg": b.Gain(-1)}
    chains += ["T12 bal1.u3", "T12 ace1.u2", "T23 net2 bal2.u3", "T12 net2.u2", "net2 ace2.u2"]
    d = wired(blocks, *chains, "T23 neg bal3.u3", "neg ace3.u2")
    for name, text in {"T12": "ΔP_{tie,12}", "rot1": "Δf_1", "rot2": "Δf_2"}.items():
        d.label(name, text, subscripts=True)
    whole, narrow = d.to_svg(width=10_000), d.to_svg(width=680)
    assert narrow == whole or Picture(narrow).page.right < Picture(whole).page.right


@pytest.mark.parametrize("seed", range(4))
def test_nested_loops_have_the_shorter_inside(seed):
    blocks, chains = {"r": b.Step()}, ["r e3 e2 e1 e0 g0 g1 g2 g3"]
    for i in range(4):
        blocks |= {f"e{i}": b.Sum("+-"), f"g{i}": lag(i + 1), f"k{i}": b.Gain(i + 2)}
        chains += [f"g{i} k{i} e{i}.u2"]
    picture = check(wired(blocks, *chains, order=shuffled(seed)).to_svg())
    downwards = ["g0", "k0", "k1", "k2", "k3"]
    assert downwards == sorted(downwards, key=picture.level)
    assert picture.crossings() == 0


@pytest.mark.parametrize("seed", range(8))
def test_loops_that_fit_on_the_two_sides_of_a_line_do_not_cross(seed):
    """Each side gets loops that nest like brackets, so a drawing with no crossing exists."""
    rng, opened = random.Random(seed), ([], [])
    blocks, line, loops = {"r": b.Step()}, ["r"], []
    while len(line) < 14 or any(opened):
        side, name = rng.choice(opened), f"n{len(line)}"
        if side and (len(line) >= 14 or rng.random() < 0.4):
            blocks[name] = lag(len(line))
            loops.append(f"{name} {side.pop()}.u2")
        elif len(line) < 14:
            blocks[name] = b.Sum("+-")
            side.append(name)
        else:
            continue
        line.append(name)
    d = wired(blocks, " ".join(line), *loops)
    d.output("y", line[-1])
    svg = d.to_svg(width=10_000)
    assert check(svg).crossings() == 0
    assert svg == d.to_svg(width=10_000)


def test_the_inputs_of_a_large_sum_take_the_order_that_does_not_cross():
    blocks = {"r": b.Step(), "e": b.Sum("-+--"), "g1": lag(1), "g2": lag(2), "g3": lag(3)}
    d = wired(blocks, "r e.u2", "e g1 g2 g3 e.u3", "g2 e.u1", "g1 e.u4")
    assert check(d.to_svg()).crossings() == 0


@pytest.mark.parametrize("loop", [anti_windup, cascade, internal_model, one_area, two_degrees])
def test_a_single_textbook_loop_has_no_crossing(loop):
    assert check(loop().to_svg()).crossings() == 0


def test_parallel_chains_stay_parallel():
    d = Diagram()
    d.add("source", b.Step())
    d.add("all", b.Mux(2))
    for i in 1, 2:
        d.chain("source", d.add(f"lag{i}", lag(1)), d.add(f"k{i}", b.Gain(2)), f"all.u{i}")
    picture = check(d.to_svg())
    assert (
        picture.level("lag1") == picture.level("k1") < picture.level("lag2") == picture.level("k2")
    )
    assert picture.boxes["k1"].left == picture.boxes["k2"].left
