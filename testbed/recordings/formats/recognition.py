"""Which reader a file needs. A file that could be read in several ways is refused."""

import logging
from pathlib import Path

from testbed.config.values import nearest
from testbed.datafiles.arrays import ARRAY_MAGICS, ARRAY_SUFFIXES
from testbed.datafiles.members import COMPRESSORS, ZIP_MAGIC, Member
from testbed.datafiles.text import decode_text, excerpt
from testbed.errors import UserError
from testbed.recordings.formats.arrays import open_arrays, open_text_columns
from testbed.recordings.formats.dataset import Dataset
from testbed.recordings.formats.raw import GQRX_NAME, WAV_MAGIC, open_raw, open_wav
from testbed.recordings.formats.sample_types import SampleType
from testbed.recordings.formats.sigmf import open_sigmf
from testbed.recordings.formats.sigmf_files import (
    Metadata,
    describing_metadata,
    find_file,
    open_archive,
    open_pair,
)
from testbed.recordings.names import ARCHIVE_SUFFIX, DATA_SUFFIX, META_SUFFIX, sigmf_stem
from testbed.recordings.options import ReadOptions

log = logging.getLogger(__name__)

RAW_FORMATS = ("cf32", "cf64", "cs32", "cs16", "cs8", "cu8")
_CONTAINERS = {"wav": "wav", "wave": "wav", "rf64": "wav", "sigmf": "archive"}
_CONTAINERS |= dict.fromkeys(("text", "txt", "csv", "tsv"), "text")
_CONTAINERS |= {suffix[1:]: "arrays" for suffix in ARRAY_SUFFIXES}
_ARCHIVE_ENDINGS = ("", ".gz", ".xz", ".zip", ".bz2")


def find_recording(name: str | Path) -> Path:
    """The file itself, or the SigMF metadata or archive of which this is the stem."""
    path = Path(name).expanduser()
    if path.is_file():
        return path
    stem = sigmf_stem(str(path))
    endings = (META_SUFFIX, *(ARCHIVE_SUFFIX + ending for ending in _ARCHIVE_ENDINGS), DATA_SUFFIX)
    for candidate in (str(path), *(stem + ending for ending in endings)):
        if found := find_file(Path(candidate)):
            return found
    if path.exists():
        raise UserError(f"{path} is a folder, pipe or device: name a recording in a file.")
    raise UserError(f"There is no file or SigMF recording {path}: check the name.")


def _container_by_content(head: bytes) -> str | None:
    if WAV_MAGIC.match(head):
        return "wav"
    if head.startswith(ARRAY_MAGICS) or (head.startswith(ZIP_MAGIC) and b".npy" in head):
        return "arrays"
    return "archive" if head[257:262] == b"ustar" or head.startswith(ZIP_MAGIC) else None


def _container_by_hints(head: bytes) -> str | None:
    """These signs could also be chance, so they count only where the name says nothing."""
    if head.startswith(tuple(COMPRESSORS)):
        return "archive"
    text = decode_text(head)[:-1]
    is_plain = text.isascii() and "".join(text.split()).isprintable()
    return "text" if is_plain and text.count("\n") > 3 else None


def _sigmf_pair(path: Path, may_fail: bool) -> tuple[Metadata, Member] | None:
    try:
        if path.suffix.lower() in (META_SUFFIX, DATA_SUFFIX):
            is_meta = path.suffix.lower() == META_SUFFIX
            meta_path = path if is_meta else find_file(path.with_suffix(META_SUFFIX))
        else:
            meta_path = describing_metadata(path)
        return open_pair(meta_path) if meta_path else None
    except UserError:
        if not may_fail:
            raise
        log.warning("The metadata of %s cannot be used, so the file is read as raw samples.", path)
        return None


def open_dataset(path: Path, options: ReadOptions) -> Dataset:
    named = (options.format or "").strip().lower().removeprefix(".")
    kind, suffix = SampleType.named(named), path.suffix.lower()
    if named and not kind and named not in _CONTAINERS:
        names = [*RAW_FORMATS, "wav", "npy", "npz", "mat", "text"]
        raise UserError(
            f"There is no --format {excerpt(named)}; the nearest is {nearest(named, names)}. Use "
            f"{', '.join(names)}, or a SigMF datatype such as ci16_be."
        )
    with path.open("rb") as file:
        head = file.read(1024)
    if not head:
        raise UserError(f"{path} is empty: nothing was recorded into it.")
    if suffix == ".sigmf-collection":
        raise UserError(f"{path} only lists recordings: name the {META_SUFFIX} file of one.")
    # With both options, the samples can be had even from under broken metadata.
    is_described = kind and options.sample_rate_hz and suffix != META_SUFFIX
    if pair := _sigmf_pair(path, may_fail=bool(is_described)):
        return open_sigmf(*pair, kind, options.channel)

    container = _container_by_content(head) or _CONTAINERS.get(named)
    if not container and not kind:
        container, kind = _CONTAINERS.get(suffix[1:]), SampleType.named(suffix)
        kind = kind or (SampleType("f", 32) if GQRX_NAME.search(path.name) else None)
    if kind and not container:
        return open_raw(path, kind, options.channel)
    match container or _container_by_hints(head):
        case "archive":
            return open_sigmf(*open_archive(path, options.variable), kind, options.channel)
        case "wav":
            return open_wav(path, options.channel)
        case "arrays":
            return open_arrays(path, options)
        case "text":
            return open_text_columns(path, options)
    rate = "" if options.sample_rate_hz else " and its rate with --sample-rate"
    reason = f"has no {META_SUFFIX} beside it" if suffix == DATA_SUFFIX else "could hold anything"
    raise UserError(
        f"{path} {reason}: give its sample type with --format ({', '.join(RAW_FORMATS)}){rate}."
    )
