"""What keeps a damaged or hostile file from exhausting time and memory."""

import lzma
import struct
import tarfile
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from testbed.errors import UserError

BLOCK_VALUES = 2**17
"""How many values are read at a time."""
MAX_MEMBERS = 10_000
FREE_EXPANSION_BYTES = 2**30
MAX_EXPANSION_RATIO = 100

_DAMAGE = (
    EOFError,
    NotImplementedError,
    OSError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    ValueError,
    lzma.LZMAError,
    struct.error,
    tarfile.TarError,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


def check_expansion(path: Path, expanded_bytes: int, members: int = 1) -> None:
    if members > MAX_MEMBERS:
        raise UserError(f"{path} has over {MAX_MEMBERS} members, the limit: save the one you need.")
    if expanded_bytes > max(FREE_EXPANSION_BYTES, MAX_EXPANSION_RATIO * path.stat().st_size):
        raise UserError(
            f"{path} expands to {expanded_bytes / 2**30:.1f} GiB. Above 1 GiB the limit is "
            f"{MAX_EXPANSION_RATIO} times the size of the file: if you trust it, unpack it first."
        )


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn what the format libraries raise for a bad file into one message."""
    try:
        yield
    except UserError:
        raise
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.strerror:
            raise UserError(f"Cannot read {path}: {error.strerror}.") from error
        raise UserError(
            f"{path} is damaged or cut short ({str(error)[:200]}): copy or save it again."
        ) from error
