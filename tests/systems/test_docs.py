import re
import runpy

import pytest

from gridloop import design, experiments, models, solver
from gridloop.cli.parsing import bundled
from support import ROOT, run_docstring

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_of(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S))


@pytest.mark.parametrize("page", [*filter(code_of, PAGES)], ids=lambda page: page.name)
def test_the_python_on_each_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "page.py").write_text(code_of(page), "utf-8")
    assert "gridloop" in code_of(page)
    runpy.run_path("page.py")


def test_the_block_reference_is_up_to_date():
    page = runpy.run_path(str(ROOT / "docs" / "reference.py"))["page"]()
    assert page == (ROOT / "docs" / "blocks.md").read_text("utf-8"), "run docs/reference.py"


def test_the_examples_in_other_docstrings_run():
    subjects = [getattr(m, n) for m in (design, experiments, models, solver) for n in m.__all__]
    subjects.append(models.LinearModel.from_continuous)
    assert sum(map(run_docstring, subjects)) > 10


def test_every_link_leads_to_a_file():
    for page in PAGES:
        for target in re.findall(r"\]\(([\w./-]+\.\w+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_every_study_is_described():
    text = (ROOT / "docs" / "studies.md").read_text("utf-8")
    assert [name for name in bundled() if f"`{name}`" not in text] == []
