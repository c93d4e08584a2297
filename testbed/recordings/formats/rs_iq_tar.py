"""Rohde & Schwarz `.iq.tar`, after their iq-tar File Format Specification (1176.7832.02)."""

from dataclasses import replace
from pathlib import Path, PurePosixPath
from xml.etree.ElementTree import Element

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from testbed.arrays import Array
from testbed.datafiles.members import Member
from testbed.datafiles.text import excerpt
from testbed.errors import UserError
from testbed.recordings.formats.dataset import Dataset, number
from testbed.recordings.formats.packed import Packed
from testbed.recordings.formats.sample_types import SampleType
from testbed.recordings.options import MAX_CHANNELS, ReadOptions

ROOT_NAME = "RS_IQ_TAR_FileFormat"
MAX_XML_BYTES = 2**22
_TYPES = {f"int{bits}": SampleType("i", bits) for bits in (8, 16, 32)}
_TYPES |= {f"float{bits}": SampleType("f", bits) for bits in (32, 64)}


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def find_parameters(members: list[Member]) -> list[Member]:
    """The XML files of this format."""

    def is_parameters(member: Member) -> bool:
        with member.open() as file:
            return ROOT_NAME.encode() in file.read(2**14).replace(b"\0", b"")

    named = [member for member in members if member.name.lower().endswith(".xml")]
    return list(filter(is_parameters, named[:8]))


def _parse(path: Path, parameters: Member) -> Element:
    if parameters.size > MAX_XML_BYTES:
        raise UserError(
            f"{path} has XML over the limit of {MAX_XML_BYTES // 2**20} MiB: remove its preview."
        )
    with parameters.open() as file:
        try:
            return ElementTree.fromstring(file.read(parameters.size))
        except DefusedXmlException as error:
            raise UserError(
                f"{path} declares XML entities, which are never expanded: remove its DOCTYPE."
            ) from error
        except LookupError as error:  # an unknown encoding
            raise ValueError(error) from error


def _data_member(path: Path, parameters: Member, members: list[Member] | None, name: str) -> Member:
    """Only a file beside the XML will do, whatever folder that names."""
    name = PurePosixPath(name.replace("\\", "/")).name
    if members is None and name and (beside := path.with_name(name)).is_file():
        return Member.of_file(beside)
    wanted = str(PurePosixPath(parameters.name).parent / name).lower()
    for member in members or ():
        if str(PurePosixPath(member.name)).lower() == wanted:
            return replace(member, name=str(path))
    raise UserError(f"{path} lacks {excerpt(name, 200)}, which has the samples: copy it again.")


def _centre_hz(root: Element, channel: int) -> float | None:
    """Instruments keep it in their user data, once or for each channel."""
    found = [x for x in root.iter() if _name(x) == "CenterFrequency"]
    key = f"Ch{channel + 1}_CenterFrequency"
    found = found or [x for x in root.iter() if x.get("name", "").startswith(key)]
    return number(found[min(channel, len(found) - 1)].text) if found else None


def open_iq_tar(
    path: Path, parameters: Member, members: list[Member] | None, options: ReadOptions
) -> Dataset:
    """Without members, `path` is the XML file of an unpacked archive."""
    root = _parse(path, parameters)
    fields = {_name(child): (child.text or "").strip() for child in root}
    form, type_name = fields.get("Format", "complex").lower(), fields.get("DataType", "").lower()
    kind = _TYPES.get(type_name)
    if not kind or form not in ("complex", "polar") or (form == "polar" and kind.kind != "f"):
        raise UserError(
            f"{path} has samples of the format {excerpt(form)} and type {excerpt(type_name)}: "
            f"save complex ones as {', '.join(_TYPES)}."
        )
    channels, count = number(fields.get("NumberOfChannels", 1)), number(fields.get("Samples"))
    if channels not in range(1, MAX_CHANNELS + 1):
        raise UserError(f"{path}: NumberOfChannels must be 1 to {MAX_CHANNELS}.")
    data = _data_member(path, parameters, members, fields.get("DataFilename", ""))
    packed = Packed.of(data, kind, int(channels or 1), options)
    scale = number(fields.get("ScalingFactor")) or 1.0
    if kind.kind == "i":
        scale *= 2.0 ** (kind.bits - 1)  # The factor is per count.

    def in_volts(samples: Array) -> Array:
        with np.errstate(all="ignore"):
            if form == "polar":
                samples = samples.real * np.exp(1j * samples.imag)
            return samples if scale == 1 else samples.astype(complex) * scale

    stated_bytes = int(count) * packed.stride if count and count > 0 else None
    dataset = packed.stretch("R&S iq-tar" + " polar" * (form == "polar"), 0, stated_bytes, in_volts)
    dataset.sample_rate_hz, dataset.full_scale = number(fields.get("Clock")), "unknown"
    dataset.frequency_hz = _centre_hz(root, packed.channel)
    return dataset
