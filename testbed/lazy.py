"""Package-level names that are imported on first use, so that settings load without numba."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def lazy_exports(package: str, **names: tuple[str, ...]) -> tuple[list[str], Callable[[str], Any]]:
    """`__all__` and `__getattr__` for a package, from the names that each module offers."""
    modules = {name: module for module, offered in names.items() for name in offered}

    def find(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"{package}.{modules[name]}"), name)

    return sorted(modules), find
