"""Stages that are chosen by name: built in, registered by a decorator, or loaded from a file."""

import importlib
import os
import runpy
import sys
import traceback
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Callable
from contextlib import redirect_stdout
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Generic, TypeVar

from testbed.errors import SettingError, UserError

Stage = TypeVar("Stage")

_PACKAGE = Path(__file__).parents[1]
_MAX_FRAMES = 8


class Registry(Generic[Stage]):
    """`adopt` makes a stage of a user's function, given its name."""

    def __init__(
        self, kind: str, built_in: dict[str, Stage], adopt: Callable[[str, Callable], Stage]
    ) -> None:
        self._kind, self._built_in, self._adopt = kind, built_in, adopt
        self._registered: dict[str, Stage] = {}
        self._loaded: dict[str, Stage] = {}

    def register(self, function: Callable) -> None:
        self._registered[function.__name__] = self._users(function.__name__, function)

    def find(self, name: str) -> Stage:
        """By its name, or by `module:function` or `file.py:function`."""
        named = self._built_in | self._registered
        if name in named:
            return named[name]
        if ":" in name:
            if name not in self._loaded:
                self._loaded[name] = self._load(name)
            return self._loaded[name]
        nearest = "".join(f" Did you mean {match}?" for match in get_close_matches(name, named, 1))
        raise SettingError(
            f"There is no {self._kind} {name!r}.{nearest} Use {', '.join(named)}, or a function "
            "of your own as FILE.py:FUNCTION."
        )

    def _load(self, location: str) -> Stage:
        source, _, name = location.rpartition(":")
        try:
            with redirect_stdout(sys.stderr):
                names = _names_in(source)
        except (Exception, SystemExit) as error:
            message = f"Cannot load the {self._kind} {location}: {_describe(error)}"
            raise SettingError(message) from error
        if not callable(names.get(name)):
            raise SettingError(
                f"{source} has no function {name!r}: check the name after the colon."
            )
        return self._users(name, names[name])

    def _users(self, name: str, function: Callable) -> Stage:
        if name in self._built_in:
            raise SettingError(
                f"{name!r} is a built-in {self._kind}: give your function another name."
            )
        return self._adopt(name, function)


def _names_in(source: str) -> dict[str, Any]:
    """As with `python`, a file may import its neighbours, and a module may be in this folder."""
    is_file = source.lower().endswith(".py")
    if is_file:
        with open(source, "rb") as file:  # noqa: PTH123  (pathlib would show in the traceback)
            if file.read(2) in (BOM_UTF16_LE, BOM_UTF16_BE):
                raise SyntaxError("Python cannot read UTF-16: save the file as UTF-8.")
    folder = str(Path(source).resolve().parent if is_file else Path.cwd())
    if folder not in sys.path:
        sys.path.append(folder)  # last, so that nothing in it hides an installed package
    return runpy.run_path(source) if is_file else vars(importlib.import_module(source))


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
