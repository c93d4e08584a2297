"""Finding the metadata and the samples of a SigMF recording, in a folder or in an archive."""

import json
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from testbed.datafiles.members import Member
from testbed.datafiles.text import decode_text, excerpt
from testbed.errors import UserError
from testbed.recordings.growing_metadata import SIGNATURE, Json, read_captures, read_global
from testbed.recordings.names import DATA_SUFFIX, META_SUFFIX, sigmf_stem

MAX_METADATA_BYTES = 64 * 2**20
MAX_METADATA_ITEMS = 8_000_000
_SMALL_METADATA_BYTES = 2**20


@dataclass(frozen=True)
class Metadata:
    name: str
    fields: Json
    """The global object."""
    captures: Callable[[], Iterator[Json]]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).lower()


def find_file(path: Path) -> Path | None:
    """The file of this name, or the only one whose name differs just in case or accent coding."""
    if path.is_file():
        return path
    if not path.parent.is_dir():
        return None
    alike = [other for other in path.parent.iterdir() if _folded(other.name) == _folded(path.name)]
    return alike[0] if len(alike) == 1 and alike[0].is_file() else None


def load_metadata(member: Member) -> Metadata:
    with member.open() as file:
        is_ours = file.read(len(SIGNATURE)) == SIGNATURE
    if is_ours and member.size > _SMALL_METADATA_BYTES:
        return _streamed(member)
    too_large = UserError(
        f"{member.name} is over the limit for SigMF metadata, {MAX_METADATA_BYTES // 2**20} MiB "
        f"or {MAX_METADATA_ITEMS:,} items: remove annotations, or read the data file with --format."
    )
    if member.size > MAX_METADATA_BYTES:
        raise too_large
    with member.open() as file:
        text = decode_text(file.read(member.size))
    if text.count(",") + 3 * (text.count("{") + text.count("[")) > MAX_METADATA_ITEMS:
        raise too_large
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise UserError(
            f"{member.name} is not valid JSON ({error}): mend it, or read the data file with "
            "--format and --sample-rate."
        ) from error
    if not isinstance(document, dict) or not isinstance(document.get("global"), dict):
        raise UserError(f'{member.name} is not SigMF metadata: it has no "global" object.')
    captures = document.get("captures") or []
    if not isinstance(captures, list) or not all(isinstance(entry, dict) for entry in captures):
        raise UserError(f'{member.name}: "captures" must be a list of objects.')
    return Metadata(member.name, document["global"], lambda: iter(captures))


def _streamed(member: Member) -> Metadata:
    """Our own layout is read line by line, so it needs no limit."""

    def captures() -> Iterator[Json]:
        with member.open() as file:
            read_global(file)
            yield from read_captures(file)

    with member.open() as file:
        return Metadata(member.name, read_global(file), captures)


def _data_name(metadata: Metadata) -> str:
    name = metadata.fields.get("core:dataset")
    if not name:
        return sigmf_stem(PurePosixPath(metadata.name).name) + DATA_SUFFIX
    if not isinstance(name, str) or any(mark in name for mark in "/\\\0"):
        raise UserError(
            f"{metadata.name}: core:dataset is {excerpt(name)}, but may only name a file in the "
            "same folder."
        )
    return name


def _no_data(metadata: Metadata) -> UserError:
    return UserError(
        f"{metadata.name} is only metadata: put {excerpt(_data_name(metadata), 200)} beside it."
    )


def open_pair(meta_path: Path) -> tuple[Metadata, Member]:
    metadata = load_metadata(Member.of_file(meta_path))
    data_path = find_file(meta_path.parent / _data_name(metadata))
    if data_path is None:
        raise _no_data(metadata)
    return metadata, Member.of_file(data_path)


def describing_metadata(path: Path) -> Path | None:
    """The metadata beside a file that is not called .sigmf-data, if it claims that file."""
    for stem in (path.stem, path.name):
        if (meta_path := path.with_name(stem + META_SUFFIX)).is_file():
            fields = load_metadata(Member.of_file(meta_path)).fields
            if fields.get("core:dataset") == path.name:
                return meta_path
    return None


def open_archive(path: Path, members: list[Member], wanted: str | None) -> tuple[Metadata, Member]:
    metas = {sigmf_stem(x.name): x for x in members if x.name.lower().endswith(META_SUFFIX)}
    chosen = [x for stem, x in metas.items() if wanted in (None, stem, PurePosixPath(stem).name)]
    if not metas:
        raise UserError(
            f"{path} is an archive with no {META_SUFFIX} or iq-tar XML in it: unpack it first."
        )
    if len(chosen) != 1:
        names = excerpt(list(metas), 300)
        raise UserError(f"{path} holds the recordings {names}: choose one with --variable.")
    metadata = load_metadata(chosen[0])
    data_name = PurePosixPath(chosen[0].name).parent / _data_name(metadata)
    for member in members:
        if _folded(str(PurePosixPath(member.name))) == _folded(str(data_name)):
            return metadata, member
    raise _no_data(metadata)
