"""Episodes to policy, intervals, value and verdict.

Each name loads on first use, so that a program which only reads data or options never imports scikit-learn.
"""

import ast
from importlib import import_module
from importlib.resources import files
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from mstp.errors import Cancelled as Cancelled
from mstp.errors import InputError as InputError

if TYPE_CHECKING:
    from mstp._api import *  # noqa: F403
else:

    def _homes() -> dict[str, str]:
        """The module of each public name, read from `_api.py` without running its imports."""
        tree = ast.parse(files("mstp").joinpath("_api.py").read_text(encoding="utf-8"))
        imports = (node for node in tree.body if isinstance(node, ast.ImportFrom))
        return {alias.name: node.module for node in imports for alias in node.names}

    _HOMES = _homes()
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> Any:
        if name.isidentifier() and not name.startswith("_") and find_spec(f"mstp.{name}"):
            return import_module(f"mstp.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'mstp' has no attribute {name!r}")
        globals()[name] = getattr(import_module(_HOMES[name]), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__all__, *globals()})
