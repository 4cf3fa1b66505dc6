"""Episodes to policy, intervals, value and verdict.

Names load on first use, so that `mstp.options` can be read without importing NumPy or scikit-learn.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from mstp.errors import Cancelled as Cancelled
from mstp.errors import InputError as InputError

if TYPE_CHECKING:
    from mstp._api import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        if name.isidentifier() and not name.startswith("_") and find_spec(f"mstp.{name}"):
            return import_module(f"mstp.{name}")
        if name == "__all__" or not name.startswith("_"):
            api = import_module("mstp._api")
            globals().update({public: getattr(api, public) for public in api.__all__}, __all__=api.__all__)
        if name not in globals():
            raise AttributeError(f"module 'mstp' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals()})
