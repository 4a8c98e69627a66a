"""The shape of the project: what may import what, and how notebooks are committed."""

import ast
import json
import re
import subprocess
import sys
import tomllib
from fnmatch import fnmatch
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES = sorted(path.relative_to(ROOT) for path in (ROOT / "dpdwald").rglob("*.py"))
NOTEBOOKS = sorted(ROOT.glob("nbs/**/*.ipynb"))

# A layer imports itself and those before it. Modules outside these folders count as top.
LAYERS = [
    "base",
    "families",
    "core",
    "solver",
    "inference",
    "results",
    "models",
    "formula",
    "top",
]


def layer(module):
    folder = [*module.split("."), ""][1]
    return LAYERS.index(folder if folder in LAYERS else "top")


def imports(node, scope, package):
    """Yield each name imported at run time, with the scope that imports it."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import):
            yield from ((alias.name, scope) for alias in child.names)
        elif isinstance(child, ast.ImportFrom):
            origin = resolve_name("." * child.level + (child.module or ""), package)
            yield from ((f"{origin}.{alias.name}", scope) for alias in child.names)
        elif isinstance(child, ast.ClassDef | ast.FunctionDef):
            yield from imports(child, f"{scope}.{child.name}", package)
        elif not (isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"):
            yield from imports(child, scope, package)


def backward_imports(source, module):
    return [
        name
        for name, _ in imports(ast.parse(source), module, module.rpartition(".")[0])
        if name.split(".")[0] == "dpdwald" and layer(name) > layer(module)
    ]


@pytest.mark.parametrize("path", MODULES, ids=str)
def test_imports_point_up(path):
    source = (ROOT / path).read_text(encoding="utf-8")
    assert not backward_imports(source, ".".join(path.with_suffix("").parts))


@pytest.mark.parametrize(
    "source",
    [
        "import dpdwald",
        "from dpdwald import solver",
        "from ..solver.newton import descend",
        "class Model:\n def sample(self):\n  from dpdwald.results.fit import Fit",
    ],
)
def test_a_backward_import_is_noticed(source):
    assert backward_imports(source, "dpdwald.core.protocol")


def test_no_module_imports_itself_through_others():
    names = {".".join(path.with_suffix("").parts): path for path in MODULES}
    graph = {}
    for module, path in names.items():
        tree = ast.parse((ROOT / path).read_text(encoding="utf-8"))
        used = [name for name, _ in imports(tree, module, module.rpartition(".")[0])]
        graph[module] = {*used, *(name.rpartition(".")[0] for name in used)} & names.keys()
    assert "dpdwald.plots" in graph["dpdwald.analysis.path"]  # imported inside a method
    TopologicalSorter(graph).prepare()  # raises CycleError


def test_import_and_everyday_fits_are_light():
    code = """
import sys, dpdwald as dw
print(*sys.modules)
for family in "gaussian", "poisson", "binomial":
    str(dw.GLM([1.0] * 8, family).fit([0, 1] * 4).summary())
print(*sys.modules)
"""
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)
    imported, fitted = (set(line.split()) for line in printed.splitlines())
    assert not imported & {"formulaic", "joblib"}
    assert not fitted & {"scipy.stats", "scipy.optimize", "scipy.interpolate"}
    assert not fitted & {"sympy", "matplotlib", "dask", "sklearn", "nbdev", "IPython"}


def test_package_imports_only_what_it_declares():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))[
        "project"
    ]
    declared = {re.match(r"\w+", line)[0] for line in project["dependencies"]}
    # SymPy requires mpmath; Dask and scikit-learn are extras.
    allowed = {
        "dpdwald",
        "mpmath",
        "dask",
        "distributed",
        "sklearn",
        *declared,
        *sys.stdlib_module_names,
    }
    for path in MODULES:
        tree = ast.parse((ROOT / path).read_text(encoding="utf-8"))
        used = {
            name.split(".")[0] for name, _ in imports(tree, "", ".".join(path.parts[:-1]))
        }
        assert used <= allowed, path


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: str(p.relative_to(ROOT / "nbs")))
def test_notebook_is_committed_clean(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    ids = [cell.get("id") for cell in cells]
    assert all(ids) and len(set(ids)) == len(ids)
    for cell in cells:
        source = "".join(cell["source"])
        assert not cell.get("outputs") and not cell.get("execution_count"), source
        if path.parent.name == "guide":
            assert not re.search(r"^# ?\| ?(export|default_exp)", source, flags=re.M)


def test_every_page_is_in_the_contents():
    listed = re.findall(r"(?:root|file|glob): (\S+)", (ROOT / "_toc.yml").read_text())
    for path in [*NOTEBOOKS, *(p for p in ROOT.glob("nbs/**/*.md") if p.stem != "README")]:
        page = path.relative_to(ROOT).with_suffix("").as_posix()
        assert any(fnmatch(page, entry) for entry in listed), page
