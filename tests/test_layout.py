"""Data flows one way, so each package may import only what lies upstream of it."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
FORBIDDEN = {
    "data_prep/**/*.py": {"mstp", "mstp_app", "streamlit"},
    "mstp/**/*.py": {"data_prep", "mstp_app", "streamlit"},
    "pages/*.py": {"data_prep", "mstp", "numpy", "scipy"},
    "app.py": {"data_prep", "mstp", "numpy", "scipy"},
}


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level == 0:
            yield node.module.split(".")[0]


@pytest.mark.parametrize("pattern", FORBIDDEN)
def test_imports_point_upstream(pattern):
    files = list(ROOT.glob(pattern))
    assert files
    breaches = [(path.name, name) for path in files for name in imported_packages(path) if name in FORBIDDEN[pattern]]
    assert breaches == []
