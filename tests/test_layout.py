"""Data flows one way, and the app uses the two libraries as any other program would."""

import ast
import importlib
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from tests.surface import exported

ROOT = Path(__file__).resolve().parents[1]
FORBIDDEN = {
    "data_prep/**/*.py": {"mstp", "mstp_app", "streamlit"},
    "mstp/**/*.py": {"data_prep", "mstp_app", "streamlit"},
    "pages/*.py": {"data_prep", "mstp", "numpy", "scipy"},
    "app.py": {"data_prep", "mstp", "numpy", "scipy"},
}
PUBLIC = ("mstp", "mstp.options", "mstp.scenarios", "mstp.study", "data_prep", "data_prep.metrics")


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def imports(path):
    """Each module that a file imports, with the name taken from it, if any."""
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ((node.module, alias.name) for alias in node.names)


def is_public(module, name):
    if module not in PUBLIC:
        return False
    return name is None or f"{module}.{name}" in PUBLIC or name in exported(importlib.import_module(module))


def private_members(package):
    """The names with one leading underscore that a package defines as functions or sets as attributes."""
    found = set()
    for node in (node for path in ROOT.glob(f"{package}/**/*.py") for node in nodes(path)):
        if isinstance(node, ast.FunctionDef):
            found.add(node.name)
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            found.add(node.attr)
    return {name for name in found if name.startswith("_") and not name.startswith("__")}


@pytest.mark.parametrize("pattern", FORBIDDEN)
def test_imports_point_upstream(pattern):
    files = list(ROOT.glob(pattern))
    assert files
    used = [(path.name, module.split(".")[0]) for path in files for module, _ in imports(path)]
    assert [breach for breach in used if breach[1] in FORBIDDEN[pattern]] == []


def test_the_app_takes_only_public_names_from_the_libraries():
    private, breaches = (private_members("mstp") | private_members("data_prep")) - private_members("mstp_app"), []
    assert private
    for path in ROOT.glob("mstp_app/**/*.py"):
        used = [(module, name) for module, name in imports(path) if module.split(".")[0] in ("mstp", "data_prep")]
        for node in nodes(path):
            if not isinstance(node, ast.Attribute):
                continue
            owner = getattr(node.value, "id", None)
            if owner in ("mstp", "data_prep") and node.attr != "__all__":
                used.append((owner, node.attr))
            elif node.attr in private:
                breaches.append((path.name, ast.unparse(node)))
        breaches += [(path.name, module, name) for module, name in used if not is_public(module, name)]
    assert breaches == []


@pytest.mark.parametrize("package", ["mstp", "data_prep", "mstp_app"])
def test_no_modules_import_each_other(package):
    """Imports inside functions, and those only for annotations, count too."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in ROOT.glob(f"{package}/**/*.py")
    }
    graph = {
        name: {f"{module}.{taken}" if f"{module}.{taken}" in paths else module for module, taken in imports(path)}
        for name, path in paths.items()
    }
    assert set(paths) <= set(TopologicalSorter(graph).static_order())


def test_the_late_loading_of_names_is_left_to_the_package_itself():
    """`import_module` would hide a circle from the test above."""
    late = [path for path in ROOT.glob("mstp/**/*.py") if ("importlib", "import_module") in imports(path)]
    assert late == [ROOT / "mstp" / "__init__.py"]
