"""Files that we write: none is overwritten unasked, and a failure names the file."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from testbed.errors import UserError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UserError(
            f"Cannot write {path}: {error.strerror or error}. Make room or choose another place."
        ) from error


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


@contextmanager
def replacing(path: Path, force: bool = True) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is complete."""
    check_writable(path, force)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    with writing(path):
        try:
            with draft.open("wb") as file:
                yield file
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
