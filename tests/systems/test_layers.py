"""What may import what. Imports inside functions and for type checking count too."""

import ast
import functools
from collections import Counter

import networkx as nx

from support import LAYERS, ROOT, SOURCES

# Within a layer, a room imports only from the rooms of earlier groups.
ROOMS = {
    "formats": [{"tables"}, {"guessing"}, {"recordings"}],
    "models": [{"grids", "published"}],
    "design": [{"control", "estimation"}],
    "blocks/estimators": [{"single"}, {"networked"}, {"saturating"}],
    "diagrams": [{"graphs"}, {"drawing"}],
    "simulink": [{"matlab"}, {"rules"}],
    "solver": [{"compiling", "iterating"}, {"planning"}, {"stepping", "results"}],
    "experiments": [
        {"metrics", "networks", "systems", "linearising", "varying"},
        {"running"},
        {"reporting"},
    ],
}


@functools.cache
def imports(source):
    return list(_imports(source))


def _imports(source):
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
    families -= {"declaring", "kernels"}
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


def file_graph():
    """An edge from each source file to each one that it imports."""
    files = {source.with_suffix("").parts: source for source in SOURCES}
    files |= {parts[:-1]: source for parts, source in files.items() if parts[-1] == "__init__"}
    return nx.DiGraph(
        (source, files.get(tuple(name[1:])) or files[tuple(name[1:-1])])
        for source in SOURCES
        for name in imports(source)
        if name[0] == "gridloop"
    )


def test_no_files_import_each_other():
    assert [
        group for group in nx.strongly_connected_components(file_graph()) if len(group) > 1
    ] == []


def test_each_room_imports_only_from_earlier_rooms():
    edges = file_graph().edges
    for layer, groups in ROOMS.items():
        rank = {ROOT / layer / room: i for i, group in enumerate(groups) for room in group}
        assert all(room.is_dir() for room in rank)
        for edge in edges:
            user, used = ((ROOT / file).parent for file in edge)
            if user != used and {user, used} <= rank.keys():
                assert rank[used] < rank[user], edge


def test_no_folder_is_a_heap():
    sizes = Counter(source.parent for source in SOURCES if source.name != "__init__.py")
    assert [folder.name for folder, size in sizes.items() if size > 13] == ["examples"]
