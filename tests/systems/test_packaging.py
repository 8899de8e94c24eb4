import re
import shutil
import site
import zipfile

import pytest

from support import LAYERS, ROOT, SOURCES, python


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
    script = f"import sys; sys.path[:0] = {paths}\n{example}\nprint(b.__file__)"
    done = python("-S", "-c", script, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines()[-1].startswith(str(installed))
    assert (tmp_path / "loop.svg").exists()
