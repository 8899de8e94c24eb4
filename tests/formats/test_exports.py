import base64
import csv
import re
import xml.etree.ElementTree as ET
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

from gridloop import blocks as b
from gridloop.experiments import Mean, ablate, sweep
from gridloop.solver import simulate
from support import chain, svg_groups, svg_texts

NAMES = ["=1+1", "+x", "-x", "@SUM(A1)", " =2", '<script>alert("&")</script>', "$a^{$", "Δ,\n"]
EXACT = {"mean": lambda text: float(text or "nan"), "'=src.y[0]": float}
D = chain(**{"=src": b.GaussianNoise(1), "gain": b.Gain(-1), "out": b.Gain(1)})


@pytest.fixture(scope="module", params=["report", "sweep"])
def findings(request):
    variants = dict.fromkeys(NAMES, D), {NAMES[5]: Mean("out.y"), "=c": Mean("out.y", per="step")}
    if request.param == "report":
        return ablate(*variants, 3, runs=4)
    return sweep(variants[0], {"=src.mean": [0, 1]}, variants[1], 3, runs=4)


def test_no_name_becomes_a_formula(findings, tmp_path):
    findings.to_csv(tmp_path / "table.csv")
    with open(tmp_path / "table.csv", encoding="utf-8-sig", newline="") as file:
        cells = {cell for row in csv.reader(file) for cell in row}
    assert {f"'{name}" for name in NAMES[:5]} | set(NAMES[5:]) <= cells
    assert not [cell for cell in cells if re.match(r"\s*([=@+]|-\D)", cell)]
    table = pd.read_csv(tmp_path / "table.csv", converters=EXACT)
    assert table["mean"].tolist() == findings.to_pandas()["mean"].tolist()


def test_the_matlab_file_has_the_table_and_every_run(findings, tmp_path):
    findings.to_mat(tmp_path / "table.mat")
    found = loadmat(tmp_path / "table.mat", simplify_cells=True)
    assert found["summary"]["mean"].tolist() == findings.to_pandas()["mean"].tolist()
    assert len({variable for variable, _ in found["names"]}) == len(NAMES)
    for (variable, _), variant in zip(found["names"], NAMES, strict=True):
        assert re.fullmatch(r"[A-Za-z]\w{,62}", variable, re.ASCII)
        np.testing.assert_array_equal(found[variable], findings.values(variant, NAMES[5]))


def test_a_result_exports(tmp_path):
    result = simulate(D, 3, runs=2)
    result.to_csv(tmp_path / "run.csv")
    result.to_mat(tmp_path / "run.mat")
    table = pd.read_csv(tmp_path / "run.csv", converters=EXACT)
    assert table["'=src.y[0]"].tolist() == result["=src.y"].ravel().tolist()
    np.testing.assert_array_equal(loadmat(tmp_path / "run.mat")["src_y"], result["=src.y"])


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.sources = set(), set(), []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.add(data)


def test_the_page_keeps_text_as_text_and_needs_no_other_file(findings):
    page = Page(findings.to_html(title=NAMES[5]))
    assert "script" not in page.tags
    assert set(NAMES[:7]) <= page.texts
    assert len(page.sources) == 1 + len(NAMES)
    assert all(source.startswith("data:image/svg+xml;base64,") for source in page.sources)


def test_the_page_highlights_what_was_swapped():
    variants = {"a": D, "b": D.replace("gain", b.Delay()), "c": D.without("gain")}
    page = Page(ablate(variants, {"m": Mean("out.y")}, 3, runs=2).to_html())
    drawings = [base64.b64decode(source.partition(",")[2]).decode() for source in page.sources[1:]]
    assert [len(svg_groups(svg, "highlighted")) for svg in drawings] == [1, 1, 0]
    assert "z" in svg_texts(drawings[1])
    assert {"gain: Delay in place of Gain", "gain: removed"} <= page.texts


def test_a_control_character_in_a_name_leaves_the_page_whole():
    report = ablate({"a\x01b": chain(one=b.Constant(1))}, {"m\x1b": Mean("one.y")}, 1)
    for image in re.findall(r'base64,([^"]*)', report.to_html()):
        assert ET.fromstring(base64.b64decode(image)).tag.endswith("svg")
