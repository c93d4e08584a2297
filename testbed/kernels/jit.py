"""Compile with numba and keep the result on disk.

Numba's own cache notices a change only in the file that defines a function, not in the functions
and constants that it has inlined from others. So each module gets a folder named after its own
source and that of every project module that it imports.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher

from testbed.kernels.inner import Pipeline, inner_type

Function = TypeVar("Function", bound=Callable)

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from testbed\.([\w.]+) import", re.MULTILINE)


def _candidate_folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "uwofdm"
    yield _PACKAGE / "__pycache__" / "kernels"
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    if user_cache.is_absolute():
        yield user_cache / "uwofdm"
    if hasattr(os, "getuid"):
        yield Path(tempfile.gettempdir()) / f"uwofdm-kernels-{os.getuid()}"


@cache
def cache_folder() -> Path | None:
    """The first place that this user owns and can write. Another's could hold planted code."""
    for folder in _candidate_folders():
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        if not hasattr(os, "getuid") or folder.lstat().st_uid == os.getuid():
            return folder
    return None


@cache
def _read(path: Path) -> bytes:
    return path.read_bytes() if path.is_file() else b""


@cache
def source_digest(path: Path) -> str:
    """A hash of a module and of all the project modules that it imports, however indirectly."""
    modules = [path]
    for module in modules:
        for name in _IMPORT.findall(_read(module)):
            stem = _PACKAGE.joinpath(*name.decode().split("."))
            imported = stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")
            if imported not in modules:
                modules.append(imported)
    return hashlib.sha256(b"".join(map(_read, modules))).hexdigest()[:16]


class _Kernel(CPUDispatcher):
    inner: Any

    @property
    def _numba_type_(self) -> Any:
        return self.inner


def kernel(function: Function) -> Function:
    """`numba.njit` with strict IEEE arithmetic, without the GIL, and cached."""
    return _compile(function, inline=False)


def inlined(function: Function) -> Function:
    """A kernel that is always merged into its callers, so that its values stay in registers."""
    return _compile(function, inline=True)


def _compile(function: Function, inline: bool) -> Function:
    folder, users_folder = cache_folder(), numba.config.CACHE_DIR  # type: ignore[attr-defined]
    source = Path(function.__code__.co_filename)
    cached = folder is not None and source.is_file()
    try:
        if folder is not None:
            numba.config.CACHE_DIR = str(folder / source_digest(source))  # type: ignore[attr-defined]
        options = {"nopython": True, "nogil": True, "error_model": "numpy"}
        dispatcher = _Kernel(
            function, {}, options | {"no_cfunc_wrapper": True}, pipeline_class=Pipeline
        )
        dispatcher.inner = inner_type(function, inline)
        if cached:
            dispatcher.enable_caching()
        return cast(Function, dispatcher)
    finally:
        numba.config.CACHE_DIR = users_folder  # type: ignore[attr-defined]
