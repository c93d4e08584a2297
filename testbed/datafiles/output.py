"""Files that we write: none is overwritten unasked, and a failure names the file."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import IO, Any

from testbed.errors import UserError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UserError(
            f"Cannot write {path}: {error.strerror or error}. Make room or choose another place."
        ) from error


def never_a_formula(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return "'" + value if risky else value


def check_writable(path: Path, force: bool) -> None:
    """Raise now what writing would raise later. Missing folders are made."""
    with writing(path):
        if path.is_dir():
            raise UserError(f"{path} is a folder: give the name of a file.")
        if os.path.lexists(path) and not force:
            raise UserError(f"{path} exists: choose another name, or overwrite it with --force.")
        if not path.parent.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()


def unused_name(path: Path, word: str, suffixes: tuple[str, ...] = ()) -> Path:
    """`a.csv` becomes `a.word.csv`, or `a.word2.csv` if that is taken under any of the suffixes."""
    names = (path.with_stem(f"{path.stem}.{word}{n if n > 1 else ''}") for n in count(1))
    return next(
        name
        for name in names
        if not any(os.path.lexists(name.with_suffix(x)) for x in (path.suffix, *suffixes))
    )


def _draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.{os.getpid()}")


def _followed(path: Path) -> Path:
    """Writing goes through a link, and leaves it a link."""
    return Path(os.path.realpath(path)) if path.is_symlink() and not _is_device(path) else path


def _is_device(path: Path) -> bool:
    return path.exists() and not path.is_file()


def _take_place(draft: Path, path: Path) -> None:
    if path.exists():
        # Some file systems report a full disk only now.
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
    draft.replace(path)


@contextmanager
def replacing(path: Path, force: bool = True) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is complete."""
    check_writable(path, force)
    with writing(path):
        if _is_device(path):
            with path.open("wb") as file:
                yield file
            return
        target = _followed(path)
        draft = _draft_of(target)
        try:
            with draft.open("wb") as file:
                yield file
            _take_place(draft, target)
        finally:
            draft.unlink(missing_ok=True)


class GrowingFile:
    """Where to write a long output: in its place, unless an earlier file is there.

    That file stays until the new one is finished, which meanwhile has `.partial` in its name.
    """

    def __init__(self, target: Path) -> None:
        self._target = _followed(target)
        self.path = unused_name(self._target, "partial") if target.is_file() else self._target

    def finish(self) -> None:
        if self.path != self._target:
            _take_place(self.path, self._target)

    def abandon(self, keep: bool) -> Path | None:
        """Returns the unfinished file, if it is kept."""
        if not self.path.is_file():
            return None
        if keep:
            return self.path
        with suppress(OSError):
            self.path.unlink()
        return None
