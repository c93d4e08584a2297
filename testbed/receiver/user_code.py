"""Loading and calling a user's own functions.

Python keeps one module of each name, so two folders that both have a `helper.py` would share the
first. Here the modules of a folder are importable only while code from that folder runs.
"""

import importlib
import os
import runpy
import sys
import threading
import traceback
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import cache, wraps
from pathlib import Path
from types import ModuleType
from typing import Any

from testbed.errors import SettingError, UserError

_PACKAGE = Path(__file__).parents[1]
_MAX_FRAMES = 8
_NOT_THE_USERS = (_PACKAGE, sys.prefix, sys.base_prefix, "/proc", "/sys", "/dev", "/etc", "/usr")

_lock = threading.RLock()
_loading = threading.local()


class _Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.modules: dict[str, ModuleType] = {}
        self.files_read: set[Path] = set()
        self.files_written: set[Path] = set()

    @contextmanager
    def importable(self) -> Iterator[None]:
        """The folder goes last on the path, so that nothing in it hides an installed package."""
        with _lock:
            hidden = {name: sys.modules[name] for name in self.modules if name in sys.modules}
            sys.modules.update(self.modules)
            sys.path.append(entry := str(self.path))
            # Python would take a bytecode file for current after an edit within the same second.
            wrote_none, sys.dont_write_bytecode = sys.dont_write_bytecode, True
            last = next(reversed(sys.modules))
            try:
                yield
            finally:
                sys.dont_write_bytecode = wrote_none
                if entry in sys.path:
                    del sys.path[-1 - sys.path[::-1].index(entry)]
                if next(reversed(sys.modules)) != last:
                    self._keep_modules_after(last)
                for name in self.modules:
                    sys.modules.pop(name, None)
                sys.modules.update(hidden)

    def _keep_modules_after(self, last: str) -> None:
        names = list(sys.modules)
        fresh = names[names.index(last) + 1 :] if last in names else []
        tops = {name for name in fresh if "." not in name and self._holds(sys.modules[name])}
        tops.update(self.modules)
        self.modules |= {x: sys.modules[x] for x in fresh if x.partition(".")[0] in tops}

    def _holds(self, module: ModuleType) -> bool:
        """A compiled extension is left alone, as it cannot be imported a second time."""
        spec = getattr(module, "__spec__", None)
        if spec is None:
            return False
        own = str(self.path / spec.name)
        return spec.origin == f"{own}.py" or own in (spec.submodule_search_locations or ())


_folders: dict[Path, _Folder] = {}
_functions: dict[str, Callable] = {}


def is_file(source: str) -> bool:
    """Whether the part before the colon names a file, and not a module."""
    return source.lower().endswith(".py")


def load_function(location: str, kind: str) -> Callable:
    """From `FILE.py:FUNCTION` or `module:function`. It is kept until `forget_users_code`."""
    if location not in _functions:
        source, _, name = location.rpartition(":")
        path = Path(source).resolve().parent if is_file(source) else Path.cwd()
        folder = _folders.setdefault(path, _Folder(path))
        try:
            with redirect_stdout(sys.stderr), folder.importable(), _noting_files(folder):
                function = _names_in(source, folder).get(name)
        except (Exception, SystemExit) as error:
            raise SettingError(f"Cannot load the {kind} {location}: {_describe(error)}") from error
        if not callable(function):
            raise SettingError(
                f"{source} has no function {name!r}: check the name after the colon."
            )

        @wraps(function)
        def in_its_folder(*arguments: Any) -> Any:
            with folder.importable():
                return function(*arguments)

        # An object with `__call__` may have the attribute from its class, which `wraps` misses.
        vars(in_its_folder)["removes_ici"] = getattr(function, "removes_ici", False)
        _functions[location] = in_its_folder
    return _functions[location]


def forget_users_code() -> None:
    """The next receiver loads it anew, with any edits and without the state that it has kept."""
    _folders.clear()
    _functions.clear()


def files_of_users_code() -> set[str]:
    """What was read while it was loaded: the code, its helper modules, and data such as weights."""
    files = (x for folder in _folders.values() for x in folder.files_read - folder.files_written)
    return {str(path) for path in files if path.is_file()}


def _names_in(source: str, folder: _Folder) -> dict[str, Any]:
    importlib.invalidate_caches()
    if is_file(source):
        with open(source, "rb") as file:  # noqa: PTH123  (pathlib would show in the traceback)
            if file.read(2) in (BOM_UTF16_LE, BOM_UTF16_BE):
                raise SyntaxError("Python cannot read UTF-16: save the file as UTF-8.")
        folder.files_read.add(Path(source).resolve())
        return runpy.run_path(source)
    names = vars(importlib.import_module(source))
    if names.get("__file__"):  # It may be installed, or have been imported before.
        folder.files_read.add(Path(names["__file__"]).resolve())
    return names


@contextmanager
def _noting_files(folder: _Folder) -> Iterator[None]:
    _watch_opening()
    _loading.folder = folder
    try:
        yield
    finally:
        _loading.folder = None


@cache
def _watch_opening() -> None:
    sys.addaudithook(_note_opening)


def _note_opening(event: str, arguments: tuple) -> None:
    if event != "open" or not (folder := getattr(_loading, "folder", None)):
        return
    name, _, flags = arguments
    if isinstance(name, int):
        return
    path = Path(os.fsdecode(name)).resolve()
    if path.suffix == ".pyc" and path.parent.name == "__pycache__":
        path = path.parents[1] / f"{path.name.partition('.')[0]}.py"
    is_near = path.is_relative_to(folder.path)
    # Libraries keep caches in hidden folders, and those change by themselves.
    parts = path.relative_to(folder.path).parts if is_near else path.parts
    is_cache = any(part.startswith((".", "__pycache__")) for part in parts)
    others = (x for x in _NOT_THE_USERS if not folder.path.is_relative_to(x))
    if not (is_cache or "site-packages" in parts or any(map(path.is_relative_to, others))):
        (folder.files_written if flags & (os.O_WRONLY | os.O_RDWR) else folder.files_read).add(path)


def call_users(title: str, function: Callable, burst: Any) -> Any:
    """What it prints goes to standard error, as standard output may be taken by results."""
    try:
        with redirect_stdout(sys.stderr):
            return function(burst)
    except (Exception, SystemExit) as error:
        raise UserError(f"The {title} failed: {_describe(error)}") from error


def _describe(error: BaseException) -> str:
    """The error, and where it arose from the user's own code on."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = (f"{_PACKAGE}{os.sep}", "<frozen", runpy.__file__, importlib.__file__)
    first = next((n for n, x in enumerate(frames) if not x.filename.startswith(ours)), len(frames))
    *place, last = traceback.format_exception_only(type(error), error)
    lines = traceback.format_list(frames[first : first + _MAX_FRAMES]) + place
    return (last + "".join(lines)).rstrip()
