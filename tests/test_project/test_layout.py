"""The packages stand in layers, and their files form no circle."""

import ast
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ORDER = ["vpcore", "meshing", "afw", "assembly", "ssn", "viscoplastic"]
ROOT = Path(__file__).parents[2]


def import_graph(root, packages):
    """For each module, those of `packages` that it imports anywhere in its file."""
    files = {
        ".".join(file.relative_to(root).with_suffix("").parts).removesuffix(".__init__"): file
        for package in packages
        for file in (root / package).rglob("*.py")
    }
    graph = {name: set() for name in files}
    for name, file in files.items():
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{file} has a relative import"
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {module if module in files else node.module for module in inner}
    return {name: imported & files.keys() for name, imported in graph.items()}


def test_imports_run_one_way():
    graph = import_graph(ROOT, ORDER)
    assert len(graph) > 60
    for name, imported in graph.items():
        floor = ORDER.index(name.split(".")[0])
        assert all(ORDER.index(other.split(".")[0]) <= floor for other in imported), name


def test_no_files_import_each_other_in_a_circle():
    graph = import_graph(ROOT, ORDER)
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


@pytest.mark.parametrize("guard", ["def later():", "if TYPE_CHECKING:"])
def test_a_hidden_circle_would_be_found(tmp_path, guard):
    (tmp_path / "p").mkdir()
    (tmp_path / "p/a.py").write_text("from p.b import thing")
    (tmp_path / "p/b.py").write_text(f"{guard}\n    from p import a")
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph(tmp_path, ["p"])).prepare()


@pytest.mark.parametrize("package", ORDER)
def test_each_folder_is_small_and_says_what_it_holds(package):
    for folder in {file.parent for file in (ROOT / package).rglob("*.py")}:
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8")))
        assert len(list(folder.glob("*.py"))) <= 14, folder


def test_a_tiny_solve_is_quiet_and_loads_nothing_heavy():
    code = """
import sys, viscoplastic as vp
vp.solve(vp.Problem(vp.rectangle(3, 3), vp.Bingham(1, 1), {"top": vp.Velocity((1, 0))}))
assert not {"matplotlib", "meshio", "pypardiso", "pint", "python_calamine"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
