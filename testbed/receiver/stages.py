"""Stages that are chosen by name: built in, registered by a decorator, or loaded from a file."""

from collections.abc import Callable
from difflib import get_close_matches
from typing import Generic, TypeVar

from testbed.errors import SettingError
from testbed.receiver.user_code import load_function

Stage = TypeVar("Stage")


class Registry(Generic[Stage]):
    """`adopt` makes a stage of a user's function, given its name."""

    def __init__(
        self, kind: str, built_in: dict[str, Stage], adopt: Callable[[str, Callable], Stage]
    ) -> None:
        self._kind, self._built_in, self._adopt = kind, built_in, adopt
        self._registered: dict[str, Stage] = {}

    def register(self, function: Callable) -> None:
        self._registered[function.__name__] = self._users(function.__name__, function)

    def find(self, name: str) -> Stage:
        """By its name, or by `module:function` or `file.py:function`."""
        named = self._built_in | self._registered
        if name in named:
            return named[name]
        if ":" in name:
            return self._users(name.rpartition(":")[2], load_function(name, self._kind))
        nearest = "".join(f" Did you mean {match}?" for match in get_close_matches(name, named, 1))
        raise SettingError(
            f"There is no {self._kind} {name!r}.{nearest} Use {', '.join(named)}, or a function "
            "of your own as FILE.py:FUNCTION."
        )

    def _users(self, name: str, function: Callable) -> Stage:
        if name in self._built_in:
            raise SettingError(
                f"{name!r} is a built-in {self._kind}: give your function another name."
            )
        return self._adopt(name, function)
