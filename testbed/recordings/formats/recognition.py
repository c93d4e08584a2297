"""Which reader a file needs: by its content, else by `--format`, else by its name.

A file that could be read in several ways is refused.
"""

import logging
from pathlib import Path, PurePosixPath

from testbed.config.values import nearest
from testbed.datafiles.arrays import ARRAY_MAGICS, ARRAY_SUFFIXES
from testbed.datafiles.members import COMPRESSORS, ZIP_MAGIC, Member, list_members
from testbed.datafiles.text import decode_text, excerpt
from testbed.errors import UserError
from testbed.recordings.formats.arrays import open_arrays
from testbed.recordings.formats.dataset import Dataset, number
from testbed.recordings.formats.gnuradio import detached_pair, is_gnuradio_header, open_gnuradio
from testbed.recordings.formats.matlab_baseband import BASEBAND_MAGIC, open_baseband
from testbed.recordings.formats.raw import GQRX_NAME, open_raw
from testbed.recordings.formats.rs_iq_tar import ROOT_NAME, find_parameters, open_iq_tar
from testbed.recordings.formats.rs_waveform import WAVEFORM_MAGIC, open_waveform
from testbed.recordings.formats.sample_types import SampleType
from testbed.recordings.formats.sdrangel import is_sdriq_header, open_sdriq
from testbed.recordings.formats.sigmf import open_sigmf
from testbed.recordings.formats.sigmf_files import (
    Metadata,
    describing_metadata,
    find_file,
    open_archive,
    open_pair,
)
from testbed.recordings.formats.text import open_text_columns, open_vsa_text
from testbed.recordings.formats.vsa import apply_header, is_vsa_text, read_text_header
from testbed.recordings.formats.wav import WAV_MAGIC, open_wav
from testbed.recordings.names import ARCHIVE_SUFFIX, DATA_SUFFIX, META_SUFFIX, sigmf_stem
from testbed.recordings.options import ReadOptions

log = logging.getLogger(__name__)

RAW_FORMATS = ("cf32", "cf64", "cs32", "cs16", "cs8", "cu8")
_CONTAINERS = {"wav": "wav", "wave": "wav", "rf64": "wav", "sigmf": "archive"}
_CONTAINERS |= dict.fromkeys(("text", "txt", "csv", "tsv"), "text")
_CONTAINERS |= {suffix[1:]: "arrays" for suffix in ARRAY_SUFFIXES}
_CONTAINERS |= {"sdriq": "sdrangel"}
# Only for --format: as the ending of a name, these usually mean real values.
_UHD_FORMATS = {"short": "cs16", "float": "cf32", "double": "cf64"}
_HEAD_BYTES = 2**13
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
    is_zip = head.startswith(ZIP_MAGIC)
    signs = {
        "wav": WAV_MAGIC.match(head),
        "arrays": head.startswith(ARRAY_MAGICS) or (is_zip and b".npy" in head[:1024]),
        "archive": is_zip or head[257:262] == b"ustar",
        "gnuradio": is_gnuradio_header(head),
        "baseband": head.startswith(BASEBAND_MAGIC),
        "waveform": WAVEFORM_MAGIC.match(head),
        "sdrangel": is_sdriq_header(head),
        "iq-tar xml": f"<{ROOT_NAME}".encode() in head and b"\0" not in head,
        "vsa": is_vsa_text(head),
    }
    return next((container for container, is_seen in signs.items() if is_seen), None)


def _container_by_hints(head: bytes) -> str | None:
    """These signs could also be chance, so they count only where the name says nothing."""
    if head.startswith(tuple(COMPRESSORS)):
        return "archive"
    text = decode_text(head[:1024])[:-1]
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


def _open_archive(path: Path, kind: SampleType | None, options: ReadOptions) -> Dataset:
    # macOS adds a ._name beside each file.
    members = [x for x in list_members(path) if not PurePosixPath(x.name).name.startswith("._")]
    has_sigmf = any(member.name.lower().endswith(META_SUFFIX) for member in members)
    if has_sigmf or not (parameters := find_parameters(members)):
        return open_sigmf(*open_archive(path, members, options.variable), kind, options)
    if len(parameters) > 1:
        raise UserError(f"{path} holds several iq-tar recordings: unpack it, and name an XML file.")
    return open_iq_tar(path, parameters[0], members, options)


def _open_described(path: Path, kind: SampleType | None, options: ReadOptions) -> Dataset | None:
    """Samples without a header, if a file beside them describes them."""
    if pair := detached_pair(path):
        return open_gnuradio(*pair, kind, options)
    if path.suffix.lower() == ".bin" and (header := Path(f"{path}.txt")).is_file():
        values = read_text_header(header).values
        if "xdelta" in values:  # VSA's N5110A form
            dataset = open_raw(path, kind or SampleType("i", 16), options)
            return apply_header(path, dataset, values, options.channel)
    return None


def _open_container(
    path: Path, container: str, kind: SampleType | None, options: ReadOptions
) -> Dataset:
    match container:
        case "archive":
            return _open_archive(path, kind, options)
        case "gnuradio":
            return open_gnuradio(*(detached_pair(path) or (path, path)), kind, options)
        case "baseband":
            return open_baseband(path, kind, options)
        case "iq-tar xml":
            return open_iq_tar(path, Member.of_file(path), None, options)
    readers = {"wav": open_wav, "arrays": open_arrays, "text": open_text_columns}
    readers |= {"vsa": open_vsa_text, "waveform": open_waveform, "sdrangel": open_sdriq}
    return readers[container](path, options)


def open_dataset(path: Path, options: ReadOptions) -> Dataset:
    dataset = _open(path, options)
    rate_hz = number(dataset.sample_rate_hz) or 0
    # A rate of 1 is what tools write when they were told none.
    dataset.sample_rate_hz = rate_hz if 1 < rate_hz <= 1e12 else None
    dataset.frequency_hz = number(dataset.frequency_hz) or None
    return dataset


def _open(path: Path, options: ReadOptions) -> Dataset:
    named = (options.format or "").strip().lower().removeprefix(".")
    kind, suffix = SampleType.named(_UHD_FORMATS.get(named, named)), path.suffix.lower()
    if named and not kind and named not in _CONTAINERS:
        names = [*RAW_FORMATS, "wav", "npy", "npz", "mat", "text"]
        raise UserError(
            f"There is no --format {excerpt(named)}; the nearest is {nearest(named, names)}. Use "
            f"{', '.join(names)}, or a SigMF datatype such as ci16_be."
        )
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise UserError(f"{path} is empty: nothing was recorded into it.")
    if suffix == ".sigmf-collection":
        raise UserError(f"{path} only lists recordings: name the {META_SUFFIX} file of one.")
    by_name = SampleType("f", 32) if GQRX_NAME.search(path.name) else None
    by_name = SampleType.named(suffix) or by_name
    if options.skip_bytes is not None:
        if suffix == META_SUFFIX or not (kind := kind or (None if named else by_name)):
            raise UserError(
                f"--skip-bytes reads {path} as raw samples: name a file of those, and give their "
                f"type with --format ({', '.join(RAW_FORMATS)})."
            )
        return open_raw(path, kind, options)
    # With both options, the samples can be had even from under broken metadata.
    is_described = kind and options.sample_rate_hz and suffix != META_SUFFIX
    if pair := _sigmf_pair(path, may_fail=bool(is_described)):
        return open_sigmf(*pair, kind, options)

    container = _container_by_content(head) or _CONTAINERS.get(named)
    if not container and (dataset := _open_described(path, kind, options)):
        return dataset
    if not container and not kind:
        container = _CONTAINERS.get(suffix[1:])
    if not container and (raw_kind := kind or by_name):
        return open_raw(path, raw_kind, options)
    if container := container or _container_by_hints(head):
        dataset = _open_container(path, container, kind, options)
        if kind and str(kind) not in dataset.format.replace(",", " ").split():
            dataset.notes.append("--format is not used, as the file states its own.")
        return dataset
    rate = "" if options.sample_rate_hz else " and its rate with --sample-rate"
    reason = f"has no {META_SUFFIX} beside it" if suffix == DATA_SUFFIX else "could hold anything"
    raise UserError(
        f"{path} {reason}: give its sample type with --format ({', '.join(RAW_FORMATS)}){rate}."
        " If it has a header, give its length with --skip-bytes."
    )
