import ast
import re
import shutil
import site
import zipfile

import pytest

from support import ROOT, python

LAYERS = ["models", "design", "blocks", "diagrams", "solver", "experiments", "examples", "cli"]
SOURCES = [path.relative_to(ROOT) for layer in LAYERS for path in (ROOT / layer).rglob("*.py")]


def imports(source):
    for node in ast.walk(ast.parse((ROOT / source).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_each_layer_imports_only_from_below():
    for source in SOURCES:
        layer = source.parts[0]
        for name in imports(source):
            if name[0] == "gridloop":
                assert LAYERS.index(name[1]) <= LAYERS.index(layer), (source, name)
            assert name[0] != "cvxpy" or layer == "design", source


def test_diagrams_and_solver_know_no_particular_block():
    families = {path.name for path in (ROOT / "blocks").iterdir() if path.is_dir()}
    for source in SOURCES:
        for name in imports(source):
            if source.parts[0] in ("diagrams", "solver") and name[:2] == ["gridloop", "blocks"]:
                assert name[2] not in families, source
                assert name[2].islower() or name[2] == "Block", source


def test_studies_use_only_the_public_api():
    for source in SOURCES:
        for name in imports(source):
            if source.parts[0] == "examples" and name[0] == "gridloop" and name[1] != "examples":
                public = __import__(".".join(name[:2]), fromlist=["__all__"]).__all__
                assert name[2:] == [] or (len(name) == 3 and name[2] in public), (source, name)


def test_heavy_packages_are_imported_on_first_use():
    script = "import sys, gridloop.experiments, gridloop.cli; print(*sys.modules)"
    loaded = set(python("-c", script).stdout.split())
    assert "numpy" in loaded
    assert not loaded & {"cvxpy", "matplotlib", "networkx", "numba", "pandas", "scipy"}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The folder that a fresh wheel unpacks into."""
    folder = tmp_path_factory.mktemp("wheel")
    for name in LAYERS:
        shutil.copytree(ROOT / name, folder / "source" / name)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder / "source")
    done = python("-m", "build", "--wheel", "--no-isolation", "-o", folder, folder / "source")
    assert done.returncode == 0, done.stderr
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def test_the_wheel_holds_every_module(installed):
    package = installed / "gridloop"
    assert {path.relative_to(package) for path in package.rglob("*.py")} == set(SOURCES)
    assert all((package / layer / "py.typed").exists() for layer in LAYERS)


def test_the_readme_example_runs_from_the_wheel(installed, tmp_path):
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1]
    # -S leaves out the editable install's hook, so that only the wheel can supply gridloop.
    paths = [str(installed), *site.getsitepackages()]
    script = f"import sys; sys.path += {paths}\n{example}\nprint(b.__file__)"
    done = python("-S", "-c", script, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines()[-1].startswith(str(installed))
    assert (tmp_path / "loop.svg").exists()
