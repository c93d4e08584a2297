"""The members of a tar or zip archive. They are read in place and never written anywhere."""

import bz2
import gzip
import lzma
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

from testbed.datafiles.limits import check_expansion
from testbed.datafiles.stored import Opener
from testbed.errors import UserError

ZIP_MAGIC = b"PK\x03\x04"
COMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"BZh": bz2.open,
}
_MAX_TAR_HEADER_BYTES = 2**16


@dataclass(frozen=True)
class Member:
    name: str
    size: int
    open: Opener

    @classmethod
    def of_file(cls, path: Path) -> "Member":
        return cls(str(path), path.stat().st_size, lambda: path.open("rb"))


def list_members(path: Path) -> list[Member]:
    """The regular files; links are left out."""
    with path.open("rb") as file:
        head = file.read(8)
    if head.startswith(ZIP_MAGIC):
        return _zip_members(path)
    for magic, opener in COMPRESSORS.items():
        if head.startswith(magic):
            return _tar_members(path, partial(opener, path, "rb"))
    return _tar_members(path, Member.of_file(path).open)


def _zip_members(path: Path) -> list[Member]:
    @contextmanager
    def open_member(info: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
        with zipfile.ZipFile(path) as archive, archive.open(info) as file:
            yield file

    with zipfile.ZipFile(path) as archive:
        infos = [info for info in archive.infolist() if not info.is_dir()]
    check_expansion(path, sum(info.file_size for info in infos), len(infos))
    if any(info.flag_bits & 1 for info in infos):
        raise UserError(f"{path} is encrypted: unpack it first.")
    return [Member(info.filename, info.file_size, partial(open_member, info)) for info in infos]


class _SmallReads:
    """tarfile reads long names and extended headers whole, whatever size they claim."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self.seek, self.tell = stream, stream.seek, stream.tell

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _MAX_TAR_HEADER_BYTES:
            raise ValueError(f"a header of {size} bytes")
        return self._stream.read(size)


def _tar_members(path: Path, open_tar: Opener) -> list[Member]:
    @contextmanager
    def open_member(info: tarfile.TarInfo) -> Iterator[IO[bytes]]:
        with open_tar() as stream, tarfile.TarFile(fileobj=stream) as archive:
            yield tarfile.ExFileObject(archive, info)

    members, expanded_bytes = [], 0
    with open_tar() as stream, tarfile.TarFile(fileobj=_SmallReads(stream)) as archive:  # type: ignore[arg-type]
        for count, info in enumerate(archive, 1):
            # Checked before the next header, which a compressed stream has to expand to reach.
            expanded_bytes += info.size
            check_expansion(path, expanded_bytes, count)
            if info.isfile():
                members.append(Member(info.name, info.size, partial(open_member, info)))
    return members
